"""One search on each device of a mesh. Every ten generations, each sends members to the next.

To try it on a CPU, run it with JAX_NUM_CPU_DEVICES=4.
"""

import jax
import jax.numpy as jnp
from jax.sharding import NamedSharding, PartitionSpec

import jmoga

EPOCHS, GENERATIONS_PER_EPOCH, SIZE = 10, 10, 40

problem = jmoga.problems.zdt4()
search = jmoga.Search(problem, jmoga.NSGA2(SIZE), generations=EPOCHS * GENERATIONS_PER_EPOCH)
n_islands = jax.device_count()
mesh = jax.make_mesh((n_islands,), ("islands",))
ring = [(island, (island + 1) % n_islands) for island in range(n_islands)]


def evaluated(state, candidates):
    return search.tell(state, candidates, jax.vmap(problem.fn)(candidates))


def island(keys, n_migrants):
    def epoch(state, _):
        state = jax.lax.fori_loop(
            1, GENERATIONS_PER_EPOCH, lambda _, state: evaluated(state, search.ask(state)), state
        )
        # `tell` takes any candidates, so migrants simply take the places of some children.
        neighbours = jax.lax.ppermute(search.members(state), "islands", ring)
        migrates = jnp.arange(SIZE)[:, None] < n_migrants
        return evaluated(state, jnp.where(migrates, neighbours, search.ask(state))), None

    state, _ = jax.lax.scan(epoch, search.init(keys[0]), length=EPOCHS)
    return jax.tree.map(lambda leaf: leaf[None], search.result(state))


split, whole = PartitionSpec("islands"), PartitionSpec()
keys = jax.device_put(jax.random.split(jax.random.key(0), n_islands), NamedSharding(mesh, split))
run = jax.jit(
    jax.shard_map(island, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False)
)
for n_migrants in (0, 10):
    islands = jax.device_get(run(keys, n_migrants))
    volumes = [float(jmoga.indicators.hypervolume(each, jnp.full(2, 2.0))) for each in islands]
    print(f"Hypervolumes with {n_migrants} migrants:", [round(volume, 2) for volume in volumes])
