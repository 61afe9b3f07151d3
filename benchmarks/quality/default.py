"""The default algorithm against the best of pymoo's three."""

import functools

import numpy as np

from benchmarks import publish
from benchmarks.quality import pymoo_fronts, scoring
from benchmarks.quality.cases import HELD_OUT, TUNING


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
    for case in publish.few(cases):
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


if __name__ == "__main__":
    parts = {"tuning": TUNING, "held-out": HELD_OUT}
    publish.run(
        __doc__, {k: functools.partial(against_pymoo, v) for k, v in parts.items()}, "pymoo"
    )
