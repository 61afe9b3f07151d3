"""The default `around` a flax network, against evosax's best strategy on weighted sums."""

import functools
import itertools

import jax
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality.network_cases import HELD_OUT

EVALUATIONS, SCALES, SEEDS = 20_000, (0.02, 0.2), range(5)
_TRIAL_SEED = 100  # on which the peer's strategy and its number of sums are chosen


def _ours(case, noisy, scale):
    function = case.function(noisy)

    def volume(seed):
        problem = jmoga.Problem(function, jmoga.around(case.weights(seed), scale), stochastic=noisy)
        front = jmoga.minimize(problem, key=seed, evaluations=EVALUATIONS).front()
        return case.hypervolume(front.x, seed, noisy), len(front)

    return np.median(list(map(volume, SEEDS)), axis=0).tolist()


def _measure_peer(case, noisy, scale):
    from benchmarks.quality import evosax_runs

    function = case.function(noisy)

    @functools.cache
    def volume(strategy, n_sums, seed=_TRIAL_SEED):
        settings = strategy, scale, n_sums, EVALUATIONS
        means = evosax_runs.means(function, *settings, case.weights(seed), jax.random.key(seed))
        return case.hypervolume(means, seed, noisy)

    strategy = max(evosax_runs.strategies(scale), key=lambda name: volume(name, 5))
    n_sums = max((3, 5, 8), key=lambda number: volume(strategy, number))
    median = np.median([volume(strategy, n_sums, seed) for seed in SEEDS])
    return {"strategy": strategy, "sums": n_sums, "hypervolume": f"{median:.4f}"}


def _peer(cell, *settings):
    """Its scores are committed, and only missing ones are measured."""
    rows = {row["cell"]: row for row in publish.read_table("evosax")}
    if cell not in rows:
        rows[cell] = {"cell": cell} | _measure_peer(*settings)
        publish.write_table("evosax", list(rows.values()), always=True)
    return rows[cell]


def networks():
    rows = []
    for name, noisy, scale in publish.few(itertools.product(HELD_OUT, (False, True), SCALES)):
        data = "minibatches" if noisy else "fixed"
        cell, settings = f"{name}; {data}; {scale}", (HELD_OUT[name](), noisy, scale)
        ours, n_points = publish.kept(cell, functools.partial(_ours, *settings))
        peer = _peer(cell, *settings)
        scores = f"{ours:.3f}", int(n_points), f"{float(peer['hypervolume']):.3f}"
        rows.append([name, data, scale, *scores, f"{peer['strategy']}, {peer['sums']} sums"])
    return ["Network", "Data", "Scale", "jmoga", "Points", "evosax", "Its best"], rows


if __name__ == "__main__":
    publish.run(__doc__, {"networks": networks}, "flax")
