"""The default algorithm against the best of pymoo's three, its cost, and what each part adds."""

import functools

import jax.numpy as jnp
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality import pymoo_fronts, scoring
from benchmarks.quality.cases import HELD_OUT, TUNING
from benchmarks.timing import interleaved
from jmoga._survival.contributions import hypervolume_worth
from jmoga._survival.thinning import shortfall_worth


def quality(case, fronts):
    """The median hypervolume, or above six objectives minus IGD+: more is better."""
    if case.n_objectives > 6:
        return -scoring.median(scoring.igd_plus, case, fronts)
    return scoring.median(scoring.hypervolume, case, fronts)


def lead(ours, theirs):
    return 100 * (ours - theirs) / abs(theirs) if theirs else np.inf if ours else 0.0


def against_pymoo(cases):
    rows, leads = [], []
    for case in cases:
        row = [case]
        for budget in pymoo_fronts.BUDGETS:
            rivals = {
                name: quality(case, pymoo_fronts.budget_fronts(case, name)[budget])
                for name in pymoo_fronts.rivals(case)
            }
            best = max(rivals, key=rivals.get)
            ours = quality(case, scoring.fronts_of(case, None, evaluations=budget))
            leads.append(lead(ours, rivals[best]))
            row += [f"{abs(ours):.4f}", f"{abs(rivals[best]):.4f} {best}", f"{leads[-1]:+.2f}%"]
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


class WithoutHypervolume(jmoga.IndicatorGA):
    def _measure(self, points):
        return shortfall_worth(points)


class WithoutFlankRule(jmoga.IndicatorGA):
    def _measure(self, points):
        return hypervolume_worth(points)


class WithoutDifferentialEvolution(jmoga.IndicatorGA):
    def _shares(self, survival):
        return super()._shares(survival).at[2:].set(0)


class WithoutRedrawing(jmoga.IndicatorGA):
    def _shares(self, survival):
        return super()._shares(survival).at[1].set(0)


class WithoutAdaptation(jmoga.IndicatorGA):
    def _shares(self, survival):
        return super()._shares(jnp.ones_like(survival))


def ablation(cases):
    """Means, not medians: several parts are there to prevent the occasional bad run."""

    def means(kind, case):
        runs = (scoring.fronts_of(case, kind(), evaluations=b) for b in pymoo_fronts.BUDGETS)
        return [np.mean([scoring.hypervolume(case, f) for f in fronts]) for fronts in runs]

    whole = {case: means(jmoga.IndicatorGA, case) for case in cases}
    rows = [
        [
            kind.__name__,
            *(
                " / ".join(f"{x:+.2f}" for x in map(lead, means(kind, case), whole[case]))
                for case in cases
            ),
        ]
        for kind in jmoga.IndicatorGA.__subclasses__()
    ]
    return publish.table(["Variant", *cases], rows)


if __name__ == "__main__":
    options = publish.options(__doc__, "tuning", "held-out", "cost", "ablation")
    count = 1 if options.quick else None
    for name, cases in (("tuning", TUNING), ("held-out", HELD_OUT)):
        if name in options.only:
            publish.write("quality.md", name, against_pymoo(cases[:count]), "pymoo")
    if "cost" in options.only:
        headings = ["Objectives", "IndicatorGA, ms", "NSGA2, ms", "Ratio"]
        publish.write(
            "quality.md", "cost", publish.table(headings, map(cost, (2, 3, 5, 6, 10)[:count]))
        )
    if "ablation" in options.only:
        cases = [case for case in TUNING if case.name in ("zdt1", "osy", "tnk", "wfg2", "dtlz4")]
        publish.write("quality.md", "ablation", ablation(cases[:count]))
