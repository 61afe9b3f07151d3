"""The default algorithm against the best of pymoo's three, and its cost."""

import functools

import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality import pymoo_fronts, scoring
from benchmarks.quality.cases import HELD_OUT, TUNING
from benchmarks.timing import interleaved


def quality(case, fronts):
    """The median hypervolume, or above six objectives minus IGD+: more is better."""
    if case.n_objectives > 6:
        return -scoring.median(scoring.igd_plus, case, fronts)
    return scoring.median(scoring.hypervolume, case, fronts)


def lead(ours, theirs):
    return 100 * (ours - theirs) / abs(theirs) if theirs else np.inf if ours else 0.0


def best_rival(case, budget):
    """Its name and quality. pymoo is run only where the table has no row."""
    rows, own = publish.read_table("pymoo_best"), {"problem": str(case), "evaluations": str(budget)}
    row = next((row for row in rows if row.items() >= own.items()), None)
    if row is None:
        fronts = {
            name: pymoo_fronts.budget_fronts(case, name) for name in pymoo_fronts.rivals(case)
        }
        rivals = {name: quality(case, found[budget]) for name, found in fronts.items()}
        best = max(rivals, key=rivals.get)
        row = own | {"peer": best, "score": f"{abs(rivals[best]):.4f}"}
        publish.write_table("pymoo_best", [*rows, row], always=True)
    return row["peer"], float(row["score"]) * (-1 if case.n_objectives > 6 else 1)


def own_quality(case, budget):
    def measure():
        return round(quality(case, scoring.fronts_of(case, None, evaluations=budget)), 4)

    return publish.kept(f"default-{case}-{budget}", measure)


def against_pymoo(cases):
    rows, leads = [], []
    for case in cases:
        row = [case]
        for budget in pymoo_fronts.BUDGETS:
            ours, (name, theirs) = own_quality(case, budget), best_rival(case, budget)
            leads.append(lead(ours, theirs))
            row += [f"{abs(ours):.4f}", f"{abs(theirs):.4f} {name}", f"{leads[-1]:+.2f}%"]
        rows.append(row)
    wins = (np.reshape(leads, (-1, 2)) >= 0).sum(axis=0)
    headings = ["Problem", "jmoga at 10,000", "pymoo", "Lead", "jmoga at 50,000", "pymoo", "Lead"]
    return (
        f"{publish.table(headings, rows)}\n\nEqual or ahead on {wins[0]} of {len(rows)} at 10,000 "
        f"evaluations, and on {wins[1]} at 50,000. The worst lead is {min(leads):+.2f}%."
    )


def cost(m):
    solve = functools.partial(jmoga.minimize, jmoga.problems.dtlz2(m), key=0, generations=300)
    ours, nsga2 = interleaved([solve, functools.partial(solve, jmoga.NSGA2())], 15) / 300 * 1000
    return m, publish.number(ours), publish.number(nsga2), f"{ours / nsga2:.1f}"


if __name__ == "__main__":
    options = publish.options(__doc__, "tuning", "held-out", "cost")
    count = 1 if options.quick else None
    for name, cases in (("tuning", TUNING), ("held-out", HELD_OUT)):
        if name in options.only:
            publish.write("quality.md", name, against_pymoo(cases[:count]), "pymoo")
    if "cost" in options.only:
        headings = ["Objectives", "IndicatorGA, ms", "NSGA2, ms", "Ratio"]
        publish.write(
            "quality.md", "cost", publish.table(headings, map(cost, (2, 3, 5, 6, 10)[:count]))
        )
