"""The runs behind the files in data/, each as `run(path, generations)`. They must not change."""

import functools
import os

import jax
import jax.numpy as jnp
import numpy as np

import jmoga

SPACE = {
    "width": jmoga.Real(0.1, 0.7, shape=2),
    "count": jmoga.Integer(1, 9),
    "metal": jmoga.Choice(["tin", "zinc"]),
}
HISTORY = {"volume": functools.partial(jmoga.indicators.hypervolume, reference=np.full(2, 9.0))}


def simulate(x, params):
    first, second = x["width"]
    return jmoga.Evaluation(
        [first * x["count"], first + second + params["price"][x["metal"]]],
        le_zero=x["count"] - 7,
        aux={"area": first * second, "pieces": 2 * x["count"]},
    )


def host(path, generations):
    params = {"price": {"tin": 0.3, "zinc": 0.1}, "table": np.arange(5.0)}
    problem = jmoga.Problem(simulate, SPACE, params=params, host=True, maximize=[True, False])
    start = {"width": [0.1, 0.3], "count": 3, "metal": "zinc"}
    return jmoga.minimize(
        problem, jmoga.NSGA2(8), key=0, generations=generations, initial=start, history=HISTORY,
        checkpoint=path,
    )  # fmt: skip


def ask_tell(path, generations):
    run = jmoga.AskTell(jmoga.Real(0, 1, shape=2), key=0, generations=generations, checkpoint=path)
    while not run.done:
        x = run.ask()
        run.tell(np.c_[x[:, 0], 1 - x[:, 0] + x[:, 1]])
    return run.result()


def balanced(x, total):
    return jmoga.Evaluation(x[:2], eq_zero=jnp.sum(x) - total, ge_zero=x[0] - 0.1, aux=x[2])


BALANCED = jmoga.Problem(balanced, jmoga.Real(0, 1, shape=3), params=1.5, equality_tolerance=0.05)


def batch(path, generations):
    return jmoga.minimize_batch(
        BALANCED, jmoga.NSGA2(8), key=0, runs=3, grid={"params": [1.2, 1.5]},
        generations=generations, checkpoint=path,
    )  # fmt: skip


def default(path, generations):
    return jmoga.minimize(BALANCED, key=0, generations=generations, checkpoint=path)


def small_budget(path, generations):
    problem = jmoga.Problem(np.cos, jmoga.Real(0, 3, shape=2), host=True)
    return jmoga.minimize(problem, key=0, evaluations=100 * (generations - 5), checkpoint=path)


RUNS = {run.__name__: run for run in (host, ask_tell, batch, default, small_budget)}


def drawn(x, key):
    noise = jax.random.normal(key, (3,)) / 10
    return jmoga.Evaluation(x[:2] + noise[:2], ge_zero=x[2] + noise[2] - 0.3)


def noisy(path, generations):
    problem = jmoga.Problem(drawn, jmoga.Real(0, 1, shape=3), stochastic=True)
    return jmoga.minimize(problem, jmoga.NSGA2(8), key=0, generations=generations, checkpoint=path)


def packed(x):
    taken = x["taken"] @ np.arange(8)
    return jmoga.Evaluation([taken, x["order"][0] - taken], eq_zero=x["share"].sum() - 1)


def mixed(path, generations):
    space = {
        "taken": jmoga.Integer(0, 1, shape=8),
        "order": jmoga.Permutation(3),
        "share": jmoga.Real(0, 1, shape=2),
    }
    problem = jmoga.Problem(packed, space, host=True)
    return jmoga.minimize(
        problem, jmoga.IndicatorGA(8), key=0, generations=generations, checkpoint=path
    )


def costly(path, generations):
    problem = jmoga.Problem(np.cos, jmoga.Real(0, 3, shape=2), host=True)
    return jmoga.minimize(problem, key=0, evaluations=4 * generations, checkpoint=path)


RUNS |= {run.__name__: run for run in (noisy, mixed, costly)}


def killed(path, generations, after=None, calls=None):
    """data/journals-2 holds what a kill left after call 5, and after call 21."""

    def simulate(x, key):
        made.append(key)
        if len(made) - 1 == after:
            os._exit(9)
        return None if x[1] > 0.8 else jmoga.Evaluation([x[0], -x[1]], ge_zero=x[0] - 0.1, aux=key)

    made = [] if calls is None else calls
    problem = jmoga.Problem(
        simulate, jmoga.Real(0, 1, shape=2), host=True, stochastic=True, maximize=[False, True]
    )
    return jmoga.minimize(
        problem, jmoga.NSGA2(4), key=0, generations=generations, checkpoint=path,
        checkpoint_seconds=0,
    )  # fmt: skip


def bowls(x):
    return [jnp.sum((x - 0.3) ** 2), jnp.sum((x - 0.6) ** 2)]


def strategies(path, generations):
    problem = jmoga.Problem(bowls, jmoga.Real(0, 1, shape=50))
    algorithm = jmoga.IndicatorGA(20)
    return jmoga.minimize(problem, algorithm, key=0, generations=generations, checkpoint=path)


def in_order(x):
    return jmoga.Evaluation(x[:2] * [1, -1], le_zero=x[:-1] - x[1:], eq_zero=x.sum() - 4)


def constraint_steps(path, generations):
    """With the gap search, the relaxed population, and both kinds of steps by a model."""
    problem = jmoga.Problem(in_order, jmoga.Real(0, 1, shape=9), host=True)
    algorithm = jmoga.IndicatorGA(40)
    return jmoga.minimize(problem, algorithm, key=0, generations=generations, checkpoint=path)


def around_with_goals(path, generations):
    problem = jmoga.Problem(bowls, jmoga.around(jnp.zeros(50), 0.1), goals=[2.0, 10.0])
    algorithm = jmoga.IndicatorGA(20)
    return jmoga.minimize(problem, algorithm, key=0, generations=generations, checkpoint=path)


RUNS |= {run.__name__: run for run in (strategies, constraint_steps, around_with_goals)}
