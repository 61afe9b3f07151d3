"""Osyczka and Kundu's section 4.3: the distance method against random search on OSY."""

import itertools

import matplotlib.pyplot as plt
import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality import scoring

PROBLEM, REFERENCE = jmoga.problems.osy(), [0, 80]
TUNING_SEEDS, REPORTED_SEEDS = range(1000, 1030), range(30)


def runs(algorithm, seeds):
    return [jmoga.minimize(PROBLEM, algorithm, key=seed, evaluations=20_000) for seed in seeds]


def medians(results):
    """Members of the method's own archive, the feasible among them, and two hypervolumes."""

    def figures(result):
        members, front = scoring.feasible(result.population()), scoring.feasible(result.front())
        volumes = (moocore.hypervolume(f, ref=REFERENCE) if len(f) else 0 for f in (members, front))
        return len(result.population()), len(members), *volumes

    return np.median(list(map(figures, results)), axis=0)


def formatted(values):
    return [f"{value:,.0f}" if value % 1 == 0 or value > 100 else value for value in values]


HEADINGS = ["Members", "Feasible", "Their hypervolume", "Hypervolume of `front()`"]


def tune():
    rows = []
    for rate, distance, multiplier in itertools.product(
        (1 / 96, 0.025, 0.05), (0.1, 20), (30, 300, 3000)
    ):
        algorithm = jmoga.Osyczka(
            encoding=jmoga.BinaryCoded(mutation_rate=rate),
            starting_distance=distance,
            constraints=jmoga.Penalty(multiplier),
        )
        figures = formatted(medians(runs(algorithm, TUNING_SEEDS)))
        rows.append([f"{rate:.3f}", distance, multiplier, *figures])
    headings = ["Mutation per bit", "d1", "r", *HEADINGS]
    return headings, rows


def report():
    seeds = REPORTED_SEEDS[: 3 if publish.quick else None]
    results = {kind.__name__: runs(kind(), seeds) for kind in (jmoga.Osyczka, jmoga.RandomSearch)}
    figures = {name: medians(own) for name, own in results.items()}
    rows = [
        [name, paper, *formatted(figures[name])]
        for name, paper in zip(figures, (28, 13), strict=True)
    ]
    gain = figures["Osyczka"][2:] / figures["RandomSearch"][2:]
    text = (
        f"{publish.table(['Method', 'Published members', *HEADINGS], rows)}\n\nThe distance method "
        f"has {gain[0]:.2f} times random search's hypervolume in its own archive, and "
        f"{gain[1]:.2f} times in `front()`."
    )

    ax = plt.figure(layout="constrained").add_subplot()
    true_front = jmoga.problems.true_front(PROBLEM)
    ax.plot(*true_front.T, color="0.75", label="true front")
    for (name, own), marker in zip(results.items(), "+*", strict=True):
        typical = sorted(own, key=lambda result: medians([result])[2])[len(own) // 2]
        ax.scatter(*scoring.feasible(typical.population()).T, marker=marker, label=name)
    ax.set(xlabel="f1", ylabel="f2", title="OSY after 20,000 evaluations: the median runs")
    ax.legend(frameon=False)
    publish.picture(ax.figure, "paper-one")
    ax = jmoga.plot.front(jmoga.minimize(PROBLEM, key=0), true_front=true_front)
    publish.picture(ax.figure, "osy")
    return text


if __name__ == "__main__":
    publish.run(__doc__, {"osyczka": report, "settings": tune})
