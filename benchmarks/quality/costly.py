"""SurrogateGA on a budget of 100 evaluations, beside Optuna."""

import functools

import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality.cases import SEEDS
from benchmarks.quality.costly_cases import HELD_OUT, RUGGED, TUNING, example
from benchmarks.quality.peer_runs import optuna_points
from benchmarks.quality.yardsticks import Peer, yardstick

PROBLEMS = TUNING | HELD_OUT | RUGGED
WITH_GP = ("zdt1", "truss", "bowls-2")


def points(problem, algorithm, seed, evaluations):
    """Every evaluated point's objectives, NaN where infeasible."""
    table = jmoga.minimize(problem, algorithm, key=seed, evaluations=evaluations).evaluated()
    return np.where(table.feasible[:, None], table.objectives, np.nan)


def optuna(name, sampler, seeds, budgets):
    def run(seed):
        return optuna_points(PROBLEMS[name], sampler, seed, budgets[-1], example(PROBLEMS[name]))

    return Peer(
        f"costly-{name}",
        sampler,
        seeds,
        budgets,
        run,
        lambda found, sizes: [found[0][:n] for n in sizes],
    )


def measure(name):
    def best_known():
        found = points(problem, genetic, 100, 20_000)
        return found[~np.isnan(found[:, 0])]

    def early():
        """On the rugged problem's own range, every run of this length would score 0."""
        tpe = optuna(name, "TPESampler", SEEDS, [100, 300])
        found = (tpe.fronts(seed)[0] for seed in SEEDS)
        return np.concatenate([f[[np.argmin(f[:, 1])]] for f in found])

    problem, genetic = PROBLEMS[name], jmoga.IndicatorGA(20)
    share = yardstick(f"costly-{name}", best_known, early if name in RUGGED else None)
    return np.median([share(points(problem, None, seed, 100)) for seed in SEEDS])


def row(name):
    ours = publish.kept(f"costly-{name}", functools.partial(measure, name))
    share = yardstick(f"costly-{name}", None)
    tpe = optuna(name, "TPESampler", SEEDS, [100, 300]).medians(share)
    gp = (
        f"{optuna(name, 'GPSampler', range(3), [100]).medians(share)[0]:.3f}"
        if name in WITH_GP
        else ""
    )
    label = name + (" *" if name not in TUNING else "")
    return label, f"{ours:.3f}", f"{tpe[0]:.3f}", gp, f"{tpe[1]:.3f}"


def costly():
    headings = ["Problem", "SurrogateGA, 100", "TPE, 100", "GPSampler, 100", "TPE, 300"]
    return headings, map(row, publish.few(PROBLEMS))


if __name__ == "__main__":
    publish.run(__doc__, {"costly": costly})
