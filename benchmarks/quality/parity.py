"""The same algorithms with the same settings in jmoga and pymoo: is the front as good?"""

import numpy as np
from scipy.stats import mannwhitneyu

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


def compare(case, name):
    if name in SLOW and str(case) not in SLOW_CASES:
        return ""
    fronts = scoring.fronts_of(
        case, like_pymoos(name, case), generations=pymoo_fronts.PARITY_GENERATIONS
    )
    ours, theirs = (
        [scoring.igd_plus(case, f) for f in runs]
        for runs in (fronts, pymoo_fronts.parity_fronts(case, name))
    )
    text = f"{np.median(ours):.3g} / {np.median(theirs):.3g}"
    if np.median(ours) > 1.1 * np.median(theirs):
        return f"**{text}** (p = {mannwhitneyu(ours, theirs).pvalue:.2f})"
    return text


if __name__ == "__main__":
    cases = PARITY[:1] if publish.options(__doc__).quick else PARITY
    rows = [[case, *(compare(case, name) for name in NAMES)] for case in cases]
    publish.write("quality.md", "parity", publish.table(["Problem", *NAMES], rows), "pymoo")
