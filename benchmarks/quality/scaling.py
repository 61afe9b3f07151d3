"""The default beside NSGA3, RVEA and MOEAD from 3 to 20 objectives, as a call of `jmoga.study`."""

import functools
import shutil

import jax
import numpy as np

import jmoga
from benchmarks import publish

DTLZ = ("dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz5", "dtlz6", "dtlz7")
OTHERS = ("inverted_dtlz1", *(f"wfg{number}" for number in range(4, 10)))
ALGORITHMS = ("default", "NSGA3", "RVEA", "MOEAD")
PARTS = {
    "dtlz": (DTLZ, (3, 5, 10, 20), 11),
    "others": (OTHERS, (3, 10), 11),
    "shifted": (("dtlz1", "dtlz3"), (10,), 11),
}


def sharing_a_program(name, family, shifted, n_objectives):
    """Problems of one size as branches of one function, which then compiles once.

    A shifted problem has the optimum of each distance variable at a random place.
    """
    built = {each: getattr(jmoga.problems, each)(n_objectives) for each in family}
    space = built[name].space
    alike = [each for each in family if built[each].space.shape == space.shape]
    shift = np.random.default_rng(1).uniform(-0.25, 0.25, space.shape).astype(np.float32) * shifted
    shift[: n_objectives - 1] = 0

    def function(x, branch):
        return jax.lax.switch(branch, [built[each].fn for each in alike], x - shift)

    return jmoga.Problem(function, space, params=alike.index(name))


def true_front(name, n_objectives):
    """For DTLZ5 and DTLZ6, the curve that papers score against."""
    problem = getattr(jmoga.problems, name)(n_objectives)
    return jmoga.problems.true_front(problem, 2000, conventional=True)


def run(part, quick):
    names, objectives, runs = PARTS[part]
    family = OTHERS[1:] if part == "others" else DTLZ
    problems = {
        name: functools.partial(
            sharing_a_program, name, family if name in family else [name], part == "shifted"
        )
        for name in names
    }
    folder = publish.folder(part)
    found = jmoga.study(
        problems, ALGORITHMS, key=2026, runs=runs, objectives=objectives[: 1 if quick else None],
        generations=300, true_fronts={name: functools.partial(true_front, name) for name in names},
        out=folder, progress=True,
    )  # fmt: skip
    return found, folder


def ratios(summary):
    """{problem: {objectives: the default's median IGD+ over the best of the others'}}"""
    medians = {}
    for row in summary:
        medians.setdefault(row["problem"], {}).setdefault(row["objectives"], []).append(
            row["median"]
        )
    return {
        name: {m: own / min(rest) for m, (own, *rest) in row.items()}
        for name, row in medians.items()
    }


def _table(part):
    found, folder = run(part, publish.quick)
    table = ratios(found.summary)
    rows = [
        [name, *(f"**{v:.2f}**" if v > 1.1 else f"{v:.2f}" for v in row.values())]
        for name, row in table.items()
    ]
    every = np.array([list(row.values()) for row in table.values()])
    rounded = [
        {k: f"{v:.4g}" if isinstance(v, float) else v for k, v in row.items() if k != "seconds"}
        for row in found.summary
    ]
    publish.write_table(f"scaling-{part}", rounded)
    if part == "dtlz" and publish.writes_docs:
        shutil.copy(folder / "quality.png", publish.FIGURES / "scaling.png")
    return (
        f"{publish.table(['Objectives', *next(iter(table.values()))], rows)}\n\nAt most 1.1 in "
        f"{np.sum(every <= 1.1)} of {every.size} cells; the largest is {every.max():.2f}."
    )


if __name__ == "__main__":
    publish.run(__doc__, {part: functools.partial(_table, part) for part in PARTS})
