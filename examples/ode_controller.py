"""Tunes a PD controller that holds a pendulum upright, through a diffrax solve that can fail."""

import diffrax
import jax.numpy as jnp

import jmoga


def pendulum(t, state, gains):
    angle, speed, _, _ = state
    torque = -gains["p"] * angle - gains["d"] * speed
    return jnp.stack([speed, 9.8 * jnp.sin(angle) + torque, angle**2, torque**2])


def error_and_effort(gains):
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(pendulum),
        diffrax.Heun(),
        t0=0.0,
        t1=3.0,
        dt0=0.01,
        y0=jnp.array([0.5, 0, 0, 0]),
        args=gains,
        stepsize_controller=diffrax.PIDController(rtol=1e-2, atol=1e-3),
        max_steps=128,
        throw=False,  # an exception would end the whole run
    )
    # High gains make the equation stiff, and the solver runs out of steps.
    return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0, 2:], jnp.nan)


space = {"p": jmoga.Real(1, 1000, log=True), "d": jmoga.Real(0.1, 300, log=True)}
problem = jmoga.Problem(error_and_effort, space, objective_names=["error", "effort"])
result = jmoga.minimize(problem, jmoga.NSGA2(40), key=0, generations=30)
print(result.message)
print(result.front().spread(5))
