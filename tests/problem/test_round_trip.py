"""Whatever the space, dtypes, sizes and way in: the function gives what the result says."""

import functools
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga

COMPILED, HOST = ("minimize", "batch", "search"), ("host", "vectorized", "told")


def random_space(random, host):
    def variable(kind):
        scale = 10.0 ** random.integers(*((-60, 60) if host else (-8, 8)))
        start, shape = int(random.integers(2**45 if host else 2**22)), (2,) * random.integers(2)
        return [
            jmoga.Real(-scale, 3 * scale, shape=shape),
            jmoga.Real(scale, 100 * scale, log=True),
            jmoga.Integer(start, start + 40, shape=shape),
            jmoga.Choice([1, 2.5, -7]),
        ][kind]

    return {
        f"v{index}": variable(kind) for index, kind in enumerate([0, *random.integers(4, size=3)])
    }


def random_function(random, space, library):
    scale = 10.0 ** random.integers(*((-100, 100) if library is np else (-12, 12)))
    offset = scale * (1e9 if library is np else 1) * random.integers(2)
    small = library.dtype(random.choice(["int16", "float16", "uint8", "float32"]))

    def share(value, variable):
        if isinstance(variable, jmoga.Choice):
            return (library.asarray(value, float) + 7) / 9.5
        low, high = (float(np.ravel(end)[0]) for end in (variable.lower, variable.upper))
        return library.mean((library.asarray(value, float) - low) / (high - low))

    def function(x):
        first, *rest = (share(x[name], variable) for name, variable in space.items())
        return jmoga.Evaluation(
            [offset + scale * first, first - sum(rest)],
            ge_zero={"floor": scale * (rest[0] - 0.2)},
            aux={"level": (100 * first).astype(small), "x": x["v0"]},
        )

    return function


def stacked(outputs):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *outputs)


def points_of(x):
    return [dict(zip(x, values, strict=True)) for values in zip(*x.values(), strict=True)]


def solve(way, function, space):
    algorithm, options = jmoga.NSGA2(8), {"generations": 6}
    posed = functools.partial(jmoga.Problem, space=space, maximize=[False, True], host=way in HOST)
    if way == "batch":
        return jmoga.minimize_batch(posed(function), algorithm, key=0, runs=2, **options)[1]
    if way == "search":
        search = jmoga.Search(posed(function), algorithm, **options)
        state = search.init(0)
        while not search.done(state):
            x = search.ask(state)
            state = search.tell(state, x, jax.vmap(function)(x))
        return search.result(state)
    if way == "told":
        run = jmoga.AskTell(posed(function), algorithm, key=0, **options)
        while not run.done:
            run.tell(list(map(function, points_of(run.ask()))))
        return run.result()
    if way == "vectorized":
        problem = posed(lambda x: stacked(map(function, points_of(x))), vectorized=True)
        with ThreadPoolExecutor(4) as pool:
            return jmoga.minimize(problem, algorithm, key=0, executor=pool, **options)
    return jmoga.minimize(posed(function), algorithm, key=0, **options)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_the_function_gives_what_the_result_says(seed, tmp_path):
    random, way = np.random.default_rng(seed), (COMPILED + HOST)[seed % 6]
    space = random_space(random, way in HOST)
    function = random_function(random, space, np if way in HOST else jnp)
    solve(way, function, space).save(tmp_path / "result")
    members = jmoga.load(tmp_path / "result").population()
    again = stacked(function(member.x) for member in members)
    assert len(members) == 8
    # Compiled code may round each operation differently; the host's values are kept as they came.
    rounding = 0 if way in HOST else 1e-5
    found = np.transpose(again.objectives)
    assert np.all(np.abs(members.objectives - found) <= rounding * np.abs(found).max(axis=0))
    np.testing.assert_array_equal(members.feasible, again.ge_zero["floor"] >= 0)
    for name, values in again.aux.items():
        np.testing.assert_array_equal(members.aux[name], values)
    assert members.aux["level"].dtype == again.aux["level"].dtype
