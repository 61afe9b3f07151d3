"""The default where a plain genetic algorithm stalls; `judges/traps.py` states the problems."""

import functools

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.judges import suites, traps
from benchmarks.quality.cases import SEEDS
from benchmarks.quality.yardsticks import Peer, yardstick

INEQUALITIES = ("ordered", "polytope", "balls", "facets *", "cones")
LAKES = {
    "The lake at 10,000": traps.Lake(),
    "Retention 0.6 *": traps.Lake(retention=0.6),
    "Recycling 2.5, inflow 0.04 *": traps.Lake(recycling=2.5, inflow=0.04),
    "Inflow 0.03 *": traps.Lake(inflow=0.03),
    "Retention 0.65, recycling 3 *": traps.Lake(retention=0.65, recycling=3.0),
    "Inflow 0.025, 70 years, discount 0.95 *": traps.Lake(inflow=0.025, years=70, discount=0.95),
}
UF_TUNING = (1, 3, 8)
STRATEGIES, WEIGHTS = ("Open_ES", "SNES", "PGPE", "Sep_CMA_ES"), (0.05, 0.25, 0.5, 0.75, 0.95)


def fronts(judge, evaluations, seeds=SEEDS, host=False):
    """Each seed's feasible front."""
    problem = judge.problem(host)
    return [judge.front_of(jmoga.minimize(problem, key=s, evaluations=evaluations)) for s in seeds]


def inequalities(label, seeds=SEEDS):
    def run(host, seed):
        (f,) = fronts(judge, 30_000, [seed], host)
        return len(f) > 0, share(f)

    name = label.rstrip(" *")
    judge = traps.constrained(name)
    share, row = yardstick(name, lambda: traps.slsqp_front(judge)), [label]
    for host in (False, True):
        runs = [publish.kept(f"{name}-{host}-{s}", functools.partial(run, host, s)) for s in seeds]
        feasible, shares = zip(*runs, strict=True)
        row += [f"{sum(feasible)} of {len(runs)}", np.median(shares)]
    return row


def uf(number, seeds=SEEDS, budgets=(30_000, 300_000)):
    igd = functools.partial(moocore.igd, ref=suites.uf_front(number))
    scores = (np.median([*map(igd, fronts(suites.uf(number), n, seeds))]) for n in budgets)
    return [f"UF{number}" + " *" * (number not in UF_TUNING), *scores]


def lake(label, seeds=SEEDS):
    peaks = [f[:, 0].min() for f in fronts(LAKES[label].judge(), 10_000, seeds)]
    safe = sum(peak < LAKES[label].safe_phosphorus for peak in peaks)
    return [label, f"{safe} of {len(peaks)}", np.median(peaks)]


def distances(case, seeds=SEEDS):
    label, size, targets = case
    found = fronts(traps.distances(size, targets), 100_000, seeds)
    scores = [moocore.igd_plus(f, ref=traps.distances_front()) for f in found]
    return [label, np.median(scores), max(scores)]


def sparse(number, seeds=SEEDS):
    found = fronts(suites.smop(number, 1000), 100_000, seeds)
    scores = [moocore.igd_plus(f, ref=suites.smop_front(number)) for f in found]
    return [f"SMOP{number}", np.median(scores), max(scores)]


def _strategy_front(name, seed):
    """Of every point that evosax evaluates, with its own settings and a fifth for each weight."""
    from evosax import algorithms

    strategy = getattr(algorithms, name)(100, jnp.zeros(traps.POLICY_WEIGHTS))
    settings = strategy.default_params

    def run(key, weight):
        def generation(state, key):
            asked, told = jax.random.split(key)
            x, state = strategy.ask(asked, state, settings)
            f = traps.policy().values(jnp.clip(x, -2, 2), jnp).objectives
            weighted = f @ jnp.stack([weight, 1 - weight])
            return strategy.tell(told, x, weighted, state, settings)[0], f

        state = strategy.init(key, 0.1 * jax.random.normal(key, (traps.POLICY_WEIGHTS,)), settings)
        return jax.lax.scan(generation, state, jax.random.split(key, 1000 // len(WEIGHTS)))[1]

    keys = jax.random.split(jax.random.key(seed), len(WEIGHTS))
    f = jax.jit(lambda: jax.lax.map(lambda pair: run(*pair), (keys, jnp.array(WEIGHTS))))()
    return [moocore.filter_dominated(np.asarray(f, float).reshape(-1, 2))]


def policy(name, seeds=SEEDS):
    volume = functools.partial(moocore.hypervolume, ref=[1, 1])
    if name in STRATEGIES:
        run = functools.partial(_strategy_front, name)
        return [f"evosax's {name}", *Peer("policy", name, range(3), [100_000], run).medians(volume)]
    return [name, np.median([*map(volume, fronts(traps.policy(), 100_000, seeds))])]


BOTH_WAYS = ["Problem", "Feasible, compiled", "Share", "Feasible, on the host", "Share"]
PARTS = {
    "inequalities": (functools.partial(inequalities, seeds=SEEDS[:3]), INEQUALITIES, BOTH_WAYS),
    "inequalities-11": (inequalities, INEQUALITIES, BOTH_WAYS),
    "uf": (uf, range(1, 11), ["Problem", "IGD at 30,000", "At 300,000"]),
    "lake": (lake, LAKES, ["Problem", "Safe", "Least peak"]),
    "distances": (
        distances, [("1,000 variables *", 1000, 1)],
        ["Two squared distances", "IGD+", "Worst seed"],
    ),
    "sparse": (sparse, (1, 5), ["1,000 variables", "IGD+", "Worst seed"]),
    "policy": (
        policy, ["The default", *STRATEGIES],
        ["A policy of 953 weights", "Hypervolume"],
    ),
}  # fmt: skip


def _table(part):
    measure, cases, headings = PARTS[part]
    rows = [
        publish.kept(f"{part}-{case}", functools.partial(measure, case))
        for case in publish.few(cases)
    ]
    return headings, [[v if isinstance(v, str) else f"{v:.3f}" for v in row] for row in rows]


if __name__ == "__main__":
    publish.run(__doc__, {part: functools.partial(_table, part) for part in PARTS})
