"""The default under Gaussian noise: how good its front is, and how honestly it is reported."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality.cases import SEEDS

NOISE, EVALUATIONS = 0.1, 30_000
PROBLEMS = {
    "ZDT1, 5 variables (tuned on)": jmoga.problems.zdt1(5),
    "ZDT2, 8 variables": jmoga.problems.zdt2(8),
    "DTLZ2, 3 objectives, 7 variables": jmoga.problems.dtlz2(3, 7),
}


def scores(problem, seeds=SEEDS, algorithm=None):
    """Medians of the noise-free and the reported hypervolume, and of the errors' mean z-score."""

    def noisy(x, key):
        f = problem.fn(x)
        return f + NOISE * jax.random.normal(key, f.shape)

    def share(f):
        return moocore.hypervolume(f, ref=1.1) / best

    best = moocore.hypervolume(jmoga.problems.true_front(problem, 2000), ref=1.1)
    posed, rows = jmoga.Problem(noisy, problem.space, stochastic=True), []
    for seed in seeds:
        front = jmoga.minimize(posed, algorithm, key=seed, evaluations=EVALUATIONS).front()
        true = np.asarray(jax.vmap(problem.fn)(jnp.resize(front.x, (100, front.x.shape[1]))))[
            : len(front)
        ]
        z = (front.objectives - true) / front.standard_errors
        rows.append([share(true), share(front.objectives), z.mean(), z.std(), len(front)])
    return np.median(rows, axis=0)


def noise():
    rows = [
        [
            name,
            *(f"{value:.3f}" for value in found[:2]),
            f"{found[2]:+.2f} ± {found[3]:.2f}",
            int(found[4]),
        ]
        for name, found in (
            (name, scores(problem)) for name, problem in publish.few(PROBLEMS.items())
        )
    ]
    headings = [
        "Problem",
        "Noise-free hypervolume",
        "Reported",
        "Error in standard errors",
        "Points",
    ]
    return headings, rows


if __name__ == "__main__":
    publish.run(__doc__, {"noise": noise})
