"""Problems and checks that tests share. Their numbers are traced, so they compile once."""

import contextlib
import gc
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jmoga
from jmoga._algorithms import catalog

# Tracing makes millions of lasting objects, which the collector would visit over and over.
gc.set_threshold(100_000, 50, 100)

TESTS = Path(__file__).parent
BUILT_IN = list(catalog.ALGORITHMS.values())


def from_the_manual():
    """The algorithm that the manual builds from public names."""
    page = (TESTS.parent / "docs/extending.md").read_text("utf-8")
    namespace = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], namespace)
    return namespace["GDE3"]


class SurrogateGA(jmoga.SurrogateGA):
    """The same with a smaller model, which keeps the many runs of the contract short."""

    archive_size: int = 80


ALGORITHMS = [SurrogateGA if kind is jmoga.SurrogateGA else kind for kind in BUILT_IN]
ALGORITHMS.append(from_the_manual())
SIZE = 25
USUAL = {
    "nan_above": 9.0, "inf_above": 9.0, "nan_constraint_above": 9.0, "scale": (1.0, 1.0),
    "impossible": 0.0, "equality": 0.0, "least_x0": -9.0,
}  # fmt: skip


def troubled(x, p):
    """ZDT1 in three variables, with faults that `params` switches on."""
    g = 1 + 4.5 * (x[1] + x[2])
    f = jnp.stack([x[0], g - jnp.sqrt(x[0] * g)]) * p["scale"]
    f = jnp.where(x[0] > p["nan_above"], jnp.nan, f)
    f = f.at[1].set(jnp.where(x[0] > p["inf_above"], jnp.inf, f[1]))
    floor = jnp.where(x[0] > p["nan_constraint_above"], jnp.nan, x[0] - p["least_x0"])
    return jmoga.Evaluation(
        f,
        le_zero=p["impossible"] * (1 + x[0] ** 2),
        ge_zero=floor,
        eq_zero=p["equality"] * (x[0] - x[2]),
    )


def problem(lower=(0, 0, 0), upper=(1, 1, 1), tolerance=1e-3, **faults):
    dtype = jax.dtypes.canonicalize_dtype(float)
    params = {name: np.asarray(value, dtype) for name, value in (USUAL | faults).items()}
    space = jmoga.Real(lower, upper)
    return jmoga.Problem(troubled, space, params=params, equality_tolerance=tolerance)


def solve(kind, generations=30, key=0, **settings):
    return jmoga.minimize(problem(**settings), kind(SIZE), key=key, generations=generations)


def assert_same(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    jax.tree.map(np.testing.assert_array_equal, one, other)


def assert_is_front(f):
    no_worse = np.all(f[:, None] <= f[None], axis=2)
    assert len(f) > 0
    assert np.all(np.isfinite(f))
    assert no_worse.sum() == len(f), "a row is dominated or repeated"


@contextlib.contextmanager
def compilations():
    """A list that gains an item whenever JAX lowers a program."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def spawn(*arguments, environment=None, **options):
    """A new Python process that can import the tests' modules."""
    path = os.pathsep.join([str(TESTS), str(TESTS.parent)])
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": path} | (environment or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def output_of(process):
    try:
        out, errors = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, errors[-3000:]
    return out
