"""Orders eight jobs on one machine, and picks each one's speed: lateness against energy."""

import jax.numpy as jnp

import jmoga

hours = jnp.array([4.0, 2, 7, 3, 5, 1, 6, 2])
due = jnp.array([9.0, 4, 24, 8, 15, 3, 22, 12])


def lateness_and_energy(plan):
    speed, order = plan["speed"], plan["order"]
    finished = jnp.cumsum((hours / speed)[order])
    return [jnp.sum(jnp.maximum(finished - due[order], 0)), jnp.sum(hours * speed**2)]


space = {"order": jmoga.Permutation(8), "speed": jmoga.Choice([1.0, 1.25, 1.5], shape=8)}
problem = jmoga.Problem(lateness_and_energy, space, objective_names=["lateness", "energy"])
front = jmoga.minimize(problem, key=0, generations=100).front()
for plan in front.spread(4):
    print(plan.objectives, plan.x["order"], plan.x["speed"])
