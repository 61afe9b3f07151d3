"""Every algorithm on DTLZ1-4 and 7 with 3 to 20 objectives. It resumes where it stopped."""

import functools
import json
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.publish import number
from benchmarks.timing import timed
from jmoga._algorithms.catalog import ALGORITHMS
from jmoga._core.files import replacing

PROBLEMS, OBJECTIVES = ("dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz7"), (3, 5, 8, 10, 15, 20)
SEEDS, GENERATIONS = 5, 200


@functools.cache
def problems(m):
    """With ten distance variables each, the five share one compiled program."""
    return [getattr(jmoga.problems, name)(m, m + 9) for name in PROBLEMS]


@functools.cache
def reference(m, index):
    return jmoga.problems.true_front(problems(m)[index], 2000)


def measure(name, m, generations):
    """Each problem's median IGD+, the time per generation and seed, and the program's memory."""

    def batch(index):
        def function(x, index):
            return jax.lax.switch(index, [problem.fn for problem in problems(m)], x)

        problem = jmoga.Problem(function, problems(m)[0].space, params=index)
        solve = functools.partial(
            jmoga.minimize, problem, ALGORITHMS[name](), generations=generations
        )
        return jax.vmap(lambda key: solve(key=key))(np.arange(SEEDS))

    program, scores, times = jax.jit(batch).lower(0).compile(), [], []
    for index in range(len(PROBLEMS)):
        seconds, results = timed(program, index)
        front = reference(m, index)
        span = np.ptp(front, axis=0)
        fronts = [run.front().objectives / span for run in jax.device_get(results)]
        scores.append(np.median([moocore.igd_plus(f, ref=front / span) for f in fronts]))
        times.append(1000 * seconds / generations / SEEDS)
    memory = program.memory_analysis()
    megabytes = (memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e6
    return [*scores, np.median(times), megabytes]


def draw(figures, objectives):
    figure, axes = plt.subplots(2, 4, figsize=(13, 6.5), layout="constrained")
    titles = [*(f"{name.upper()}: IGD+" for name in PROBLEMS), "ms per generation", "MB per batch"]
    for column, (ax, title) in enumerate(zip(axes.flat, titles, strict=False)):
        for name in ALGORITHMS:
            values = [figures[f"{name} {m}"][column] for m in objectives]
            ax.semilogy(
                objectives,
                values,
                marker=".",
                label=name,
                linewidth=2.5 if name == "IndicatorGA" else 1,
            )
        ax.set(title=title, xlabel="objectives", xticks=objectives)
    axes.flat[-1].legend(*axes.flat[0].get_legend_handles_labels(), loc="center", frameon=False)
    axes.flat[-1].axis("off")
    publish.picture(figure, "scaling")


def main():
    quick = publish.options(__doc__).quick
    objectives, generations = ((5,), 20) if quick else (OBJECTIVES, GENERATIONS)
    path = (
        Path(__file__).parent.parent
        / ".cache"
        / f"scaling-{jax.default_backend()}-{generations}.json"
    )
    path.parent.mkdir(exist_ok=True)
    figures = json.loads(path.read_text()) if path.exists() else {}
    for m in objectives:
        for name in ALGORITHMS:
            if f"{name} {m}" not in figures:
                figures[f"{name} {m}"] = measure(name, m, generations)
                print(name, m, *map(number, figures[f"{name} {m}"]), flush=True)
                with replacing(path) as file:
                    file.write(json.dumps(figures).encode())
    rows = [
        [m, name, *map(number, figures[f"{name} {m}"])] for m in objectives for name in ALGORITHMS
    ]
    headings = ["Objectives", "Algorithm", *map(str.upper, PROBLEMS), "ms", "MB"]
    publish.write("scaling.md", "scaling", publish.table(headings, rows))
    draw(figures, objectives)


if __name__ == "__main__":
    main()
