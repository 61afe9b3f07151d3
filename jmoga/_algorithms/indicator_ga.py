from jmoga._algorithms.nsga2 import NSGA2


class IndicatorGA(NSGA2):
    pass
