"""Run by test_batches.py on two virtual devices: meshes around a run change nothing."""

import functools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import jmoga


def cost(x, shift):
    return [x[0], 1 - x[0] + jnp.sum(jnp.where(x > 2, 0, x - shift)[1:] ** 2)]


def posed(shift):
    return jmoga.Problem(cost, jmoga.Real(0, 1, shape=2), params=shift)


def run(key, shift=0.5, **options):
    return jmoga.minimize(
        posed(shift), jmoga.NSGA2(8), key=key, generations=3, **options
    ).objectives


def searched(key):
    search = jmoga.Search(posed(0.5), jmoga.NSGA2(8), generations=3)

    def step(state, _):
        x = search.ask(state)
        return search.tell(state, x, jax.vmap(cost, (0, None))(x, 0.5)), None

    return search.result(jax.lax.scan(step, search.init(key), length=3)[0]).objectives


check = functools.partial(np.testing.assert_allclose, atol=1e-5)
keys, mesh = jax.random.split(jax.random.key(0), 2), jax.make_mesh((2,), ("runs",))
expected, split = np.stack(list(map(run, keys))), PartitionSpec("runs")
sharded = jax.device_put(keys, NamedSharding(mesh, split))
on_one = jax.device_put(0.5, jax.devices()[1])
batch = functools.partial(jmoga.minimize_batch, algorithm=jmoga.NSGA2(8), generations=3)

check(run(keys[0], on_one, devices=jax.devices()), expected[0])
check(batch(posed(on_one), key=sharded).objectives, expected)
check(jax.vmap(run)(sharded), expected)
for function in (run, searched):
    mapped = jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=split, out_specs=split)
    check(jax.jit(mapped)(sharded), expected)
for algorithm in (jmoga.NSGA2(8), None):  # a state that leaves the region before any generation
    begin = jax.vmap(jmoga.Search(posed(0.5), algorithm).init)
    states = jax.jit(jax.shard_map(begin, mesh=mesh, in_specs=split, out_specs=split))(sharded)
    assert states.run.generation.tolist() == [0, 0]
clouds = np.random.default_rng(0).random((2, 700, 3), np.float32)  # enough rows for the sweep
ranks = jax.shard_map(jax.vmap(jmoga.pareto.ranks), mesh=mesh, in_specs=split, out_specs=split)
ranked = ranks(jax.device_put(clouds, NamedSharding(mesh, split)))
check(ranked, list(map(moocore.pareto_rank, clouds)))
with jax.set_mesh(mesh):
    shift = jnp.ones(()) / 2
    result = jmoga.minimize(posed(shift), jmoga.NSGA2(8), key=keys[0], generations=3)
    check(result.objectives, expected[0])
    check(run(keys[0], shift, devices=jax.devices()), expected[0])
    check(batch(posed(shift), key=jax.random.key(0), runs=2).objectives, expected)
    check(jax.jit(jax.vmap(run, (0, None)))(sharded, shift), expected)
    check(jax.vmap(searched)(sharded), expected)
    assert jmoga.pareto.ranks(jnp.eye(2)).tolist() == [0, 0]
    assert jmoga.indicators.igd(result, jnp.eye(2)) > 0
    assert jmoga.refine(posed(shift), result, steps=4).gradient_evaluations == 32
    host = jmoga.Problem(np.cos, jmoga.Real(0, 1, shape=2), host=True)
    assert jmoga.minimize(host, jmoga.NSGA2(8), key=0, generations=2).evaluations == 16
print("done")
