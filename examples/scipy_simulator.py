"""Tunes a controller on a SciPy simulation that fails when the loop is unstable."""

import numpy as np
from scipy.integrate import solve_ivp

import jmoga


def step_response(gains):
    def plant(_, state):
        position, speed, force, error_sum = state
        command = gains["p"] * (1 - position) + gains["i"] * error_sum
        return [speed, force - speed - position, 5 * (command - force), 1 - position]

    def diverges(_, state):
        return abs(state[0]) - 3

    diverges.terminal = True
    run = solve_ivp(plant, (0, 12), [0, 0, 0, 0], t_eval=np.linspace(0, 12, 60), events=diverges)
    if run.status != 0:
        return None  # a failure: it is counted, and stays out of the front
    return [np.mean(np.abs(1 - run.y[0])), np.max(np.abs(run.y[2]))]


space = {"p": jmoga.Real(0.1, 30, log=True), "i": jmoga.Real(0.01, 10, log=True)}
problem = jmoga.Problem(step_response, space, host=True, objective_names=["error", "peak_force"])
result = jmoga.minimize(problem, jmoga.NSGA2(20), key=0, evaluations=300)
print(result.message)
print(result.front().spread(5))
