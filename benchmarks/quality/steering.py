"""Goals, and a `Search` whose optimum jumps. None of these inputs took part in tuning."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jmoga
from benchmarks import publish
from jmoga import problems

SEEDS = range(5)
# A problem, and its goals as shares of the true front's range.
MANY = {
    "WFG4, 8 objectives": (problems.wfg4(8), {1: 0.25, 4: 0.15, 6: 0.3}),
    "DTLZ4, 8 objectives": (problems.dtlz4(8), {0: 0.3, 2: 0.1, 5: 0.2}),
    "Inverted DTLZ2, 8 objectives": (problems.inverted_dtlz2(8), {2: 0.7, 3: 0.75, 7: 0.8}),
}
COSTLY = {
    "ZDT3, 4 variables": (problems.zdt3(4), {0: 0.55, 1: 0.65}),
    "Convex DTLZ2, 6 variables": (problems.convex_dtlz2(2, 6), {0: 0.5, 1: 0.55}),
    "DTLZ7, 5 variables": (problems.dtlz7(2, 5), {0: 0.9, 1: 0.5}),
    "MaF1, 8 variables": (problems.maf1(2, 8), {0: 0.6, 1: 0.75}),
}


def _region(problem, shares):
    """The true front, the goals by name, and the corner of the region that meets them."""
    front = problems.true_front(problem, 3000)
    corner = front.min(axis=0) + 1.1 * np.ptp(front, axis=0)
    for place, share in shares.items():
        corner[place] = front[:, place].min() + share * np.ptp(front[:, place])
    return front, {f"f{place}": corner[place] for place in shares}, corner


def _as_constraints(problem, shares, corner):
    def function(x):
        f = problem.fn(x)
        return jmoga.Evaluation(f, le_zero=[f[place] - corner[place] for place in shares])

    return jmoga.Problem(function, problem.space)


def _with_many_objectives(problem, shares):
    true, goals, corner = _region(problem, shares)
    low = true.min(axis=0)

    def medians(posed):
        fronts = [jmoga.minimize(posed, key=seed, evaluations=20_000).front() for seed in SEEDS]
        scaled = [(front.objectives - low) / (corner - low) for front in fronts]
        meeting = [np.all(f[:, list(shares)] <= 1, axis=1).mean() for f in scaled]
        return np.median(meeting), np.median([moocore.hv_approx(f, ref=1) for f in scaled])

    meeting, volume = medians(dataclasses.replace(problem, goals=goals))
    return meeting, volume / medians(_as_constraints(problem, shares, corner))[1]


def _with_few_calls(problem, shares):
    true, goals, corner = _region(problem, shares)
    function, whole = jax.jit(problem.fn), moocore.hypervolume(true, ref=corner)

    def median(goals):
        posed = jmoga.Problem(function, problem.space, host=True, goals=goals)
        fronts = [jmoga.minimize(posed, key=seed, evaluations=40).front() for seed in SEEDS]
        return np.median([moocore.hypervolume(f.objectives, ref=corner) for f in fronts]) / whole

    return median(goals), median(None)


def _rows(cases, measure, digits):
    return [
        [name, *(f"{v:.{digits}f}" for v in publish.kept(name, functools.partial(measure, *case)))]
        for name, case in publish.few(cases.items())
    ]


def many_goals():
    headings = ["Problem", "Share that meets the goals", "Hypervolume, over that with constraints"]
    return headings, _rows(MANY, _with_many_objectives, 3)


def costly_goals():
    return ["Problem", "With goals", "Without"], _rows(COSTLY, _with_few_calls, 2)


def _ellipsoids(x, optimum):
    turned = jnp.cumsum(x - optimum) / len(x) ** 0.5
    return jnp.stack([jnp.sum(turned**2), jnp.sum((turned - 1 / len(x) ** 0.5) ** 2)])


def _shifted(problem):
    """The variables that set the distance from the front get another optimum."""

    def function(x, optimum):
        unit = jnp.abs(x - optimum) / 8
        return problem.fn(unit.at[0].set((x[0] + 4) / 8))

    return function


JUMPING = {
    "Coupled ellipsoids, 10 variables": (_ellipsoids, 10),
    "Shifted ZDT2, 15 variables": (_shifted(problems.zdt2(15)), 15),
    "Shifted ZDT3, 60 variables": (_shifted(problems.zdt3(60)), 60),
}


def _after_a_jump(function, size):
    search = jmoga.Search(jmoga.Real(-4, 4, shape=size), outputs=jnp.zeros(2))
    scores = jax.vmap(function, (0, None))

    @jax.jit
    def run(state, optimum, generations):
        def generation(_, state):
            x = search.ask(state)
            return search.tell(state, x, scores(x, optimum))

        return jax.lax.fori_loop(0, generations, generation, state)

    def volume(state, optimum):
        front = search.result(state).front()
        np.testing.assert_allclose(front.objectives, scores(front.x, optimum), 1e-4, 1e-5)
        return moocore.hypervolume(front.objectives, ref=2)

    def volumes(seed):
        before, after = np.random.default_rng(seed).uniform(-2, 2, (2, size)).astype(np.float32)
        state = run(search.init(seed), before, 200)
        state = search.rescore(state, scores(search.members(state), after))
        fresh = run(search.init(seed), after, 50)
        states = run(state, after, 50), fresh, run(fresh, after, 150)
        return [volume(each, after) for each in states]

    followed, fresh, converged = np.median(list(map(volumes, SEEDS)), axis=0)
    return followed / fresh, followed / converged


def jumps():
    headings = ["Problem", "Over a fresh run of 50 generations", "Over one of 200"]
    return headings, _rows(JUMPING, _after_a_jump, 2)


if __name__ == "__main__":
    publish.run(__doc__, {"many-goals": many_goals, "costly-goals": costly_goals, "jumps": jumps})
