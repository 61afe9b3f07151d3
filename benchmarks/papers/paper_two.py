"""Zheng et al.'s Table 1 and figures 1 to 6, on their DTLZ3."""

import functools

import matplotlib.pyplot as plt
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.publish import number
from benchmarks.timing import timed

PROBLEM, CODING = jmoga.problems.dtlz3_zheng(), jmoga.BinaryCoded(crossover_rate=0.8)
FRONT = jmoga.problems.true_front(PROBLEM, 2000)
# Time, diversity and its variance in Table 1.
PUBLISHED = {
    "NSGA2": (7.564, 0.6162, 0.0862),
    "FMOGA": (6.245, 0.2306, 0.0528),
    "SPEA2": (7.856, 0.4093, 0.0754),
    "NPGA": (5.365, 0.6539, 0.2642),
}
HISTORY = {
    "convergence": functools.partial(jmoga.indicators.convergence, front=FRONT),
    "diversity": jmoga.indicators.diversity,
}
ENTRANTS = {name: getattr(jmoga, name)(200, encoding=CODING) for name in PUBLISHED}
ENTRANTS["FMOGA, medoid cores"] = jmoga.FMOGA(200, encoding=CODING, core="medoid")


def histories(runs):
    return (np.array([run.history[name] for run in runs]) for name in HISTORY)


def draw(results):
    figure = plt.figure(figsize=(9, 8), layout="constrained")
    for place, name in enumerate(PUBLISHED, 1):
        ax = figure.add_subplot(2, 2, place, projection="3d", title=f"Figure {place}: {name}")
        jmoga.plot.front(results[name][0], true_front=FRONT, ax=ax).get_legend().remove()
    publish.picture(figure, "paper-two-fronts")

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for name in PUBLISHED:
        convergence, diversity = histories(results[name])
        axes[0].semilogy(np.mean(convergence / convergence[:, :1], axis=0), label=name)
        axes[1].plot(diversity.mean(axis=0), linewidth=1)
    axes[0].set(title="Figure 5: convergence (eq. 3)", xlabel="generation")
    axes[1].set(title="Figure 6: diversity (eq. 4)", xlabel="generation")
    axes[0].legend(frameon=False)
    publish.picture(figure, "paper-two-history")


def zheng():
    seeds, results, rows = range(2 if publish.quick else 10), {}, []
    for name, algorithm in ENTRANTS.items():
        solve = functools.partial(jmoga.minimize, PROBLEM, algorithm, generations=500)
        seconds = np.median([timed(solve, key=seed)[0] for seed in range(4)][1:])
        results[name] = [solve(key=seed, history=HISTORY) for seed in seeds]
        convergence, diversity = histories(results[name])
        ours = (seconds, diversity[:, -1].mean(), diversity[:, -1].var())
        paired = [f"{a:.4f} / {b}" for a, b in zip(ours, PUBLISHED.get(name, "---"), strict=True)]
        last = convergence[:, -1]
        rows.append([name, *paired, number(last.mean()), number(np.mean(last / convergence[:, 0]))])
    headings = ["Algorithm", "Seconds", "Diversity", "Its variance", "Eq. 2", "Eq. 3"]
    draw(results)
    return headings, rows


if __name__ == "__main__":
    publish.run(__doc__, {"zheng": zheng})
