"""The same algorithms with the same settings in jmoga and pymoo: is the front as good?"""

import jmoga
from benchmarks import publish
from benchmarks.quality import pymoo_fronts, scoring
from benchmarks.quality.cases import PARITY

NAMES = ("NSGA2", "NSGA3", "RVEA", "SPEA2", "MOEAD")
# pymoo takes minutes per problem for these two.
SLOW, SLOW_CASES = ("SPEA2", "MOEAD"), ("zdt1-2", "dtlz2-3")


def like_pymoos(name, case):
    eta, rate = pymoo_fronts.CROSSOVER[name]
    settings = {"encoding": jmoga.RealCoded(crossover_eta=eta, crossover_rate=rate)}
    if name in ("NSGA3", "RVEA", "MOEAD"):
        settings["directions"] = pymoo_fronts.directions(case.n_objectives)
    settings |= {"MOEAD": {"neighbor_rate": 0.9}, "SPEA2": {"normalize": True}}.get(name, {})
    if name == "RVEA" and case.n_objectives == 2:
        settings["angle_weight"] = 1
    return getattr(jmoga, name)(**settings)


def pymoos(case, name):
    """It is run only where the table has no row."""
    rows, own = publish.read_table("pymoo_same"), {"problem": str(case), "algorithm": name}
    row = next((row for row in rows if row.items() >= own.items()), None)
    if row is None:
        score = scoring.median(scoring.igd_plus, case, pymoo_fronts.parity_fronts(case, name))
        row = own | {"igd_plus": f"{score:.3g}"}
        publish.write_table("pymoo_same", [*rows, row], always=True)
    return float(row["igd_plus"])


def compare(case, name):
    def measure():
        budget = {"generations": pymoo_fronts.PARITY_GENERATIONS}
        fronts = scoring.fronts_of(case, like_pymoos(name, case), **budget)
        return scoring.median(scoring.igd_plus, case, fronts)

    if name in SLOW and str(case) not in SLOW_CASES:
        return ""
    ours, theirs = publish.kept(f"parity-{case}-{name}", measure), pymoos(case, name)
    return ("**%s**" if ours > 1.1 * theirs else "%s") % f"{ours:.3g} / {theirs:.3g}"


def parity():
    rows = [[case, *(compare(case, name) for name in NAMES)] for case in publish.few(PARITY)]
    return ["Problem", *NAMES], rows


if __name__ == "__main__":
    publish.run(__doc__, {"parity": parity}, "pymoo")
