"""Runs pymoo and Optuna on jmoga's problems. Each run is saved as it finishes."""

import functools
from pathlib import Path

import jax
import numpy as np

import jmoga

CACHE = Path(__file__).parent.parent / ".cache" / "peers"


def cached(name, compute):
    path = CACHE / f"{name}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path.with_suffix(".part.npz"), *compute())
        path.with_suffix(".part.npz").rename(path)
    with np.load(path) as arrays:
        return list(arrays.values())


def as_peers_take_it(problem, x, library=jax.numpy):
    """The minimised objectives, and the constraints as values that must be at most 0."""
    output = problem.fn(x)
    output = output if isinstance(output, jmoga.Evaluation) else jmoga.Evaluation(output)
    parts = [
        change(library.ravel(leaf))
        for part, change in (
            (output.le_zero, library.positive),
            (output.ge_zero, library.negative),
            (output.eq_zero, lambda values: abs(values) - problem.equality_tolerance),
        )
        for leaf in jax.tree.leaves(part)
    ]
    signs = np.where(problem.maximize, -1, 1)
    return library.asarray(output.objectives) * signs, library.concatenate([np.zeros(0), *parts])


def for_pymoo(problem, dtype=float):
    """A problem of one array of variables, evaluated a population at a time in float64."""
    from pymoo.core.problem import Problem

    compiled = jax.jit(jax.vmap(functools.partial(as_peers_take_it, problem)))
    (size,) = problem.space.shape

    def evaluate(x):
        padded = np.resize(x, (max(len(x), 100), size)).astype(dtype)  # one shape compiles once
        with jax.enable_x64(True):
            return [np.asarray(part, float)[: len(x)] for part in compiled(padded)]

    class Wrapped(Problem):
        def _evaluate(self, x, out, *arguments, **options):
            out["F"], out["G"] = evaluate(x)

    f, g = evaluate(np.zeros((1, size)))
    lower, upper = (getattr(problem.space, end, None) for end in ("lower", "upper"))
    return Wrapped(size, f.shape[1], g.shape[1], xl=lower, xu=upper)


def pymoo_fronts(problem, algorithm, seed, budgets):
    """The feasible members at each budget."""
    algorithm.setup(problem, termination=("n_eval", budgets[-1]), seed=seed)
    for budget in budgets:
        while algorithm.evaluator.n_eval < budget and algorithm.has_next():
            algorithm.next()
        yield algorithm.pop.get("F")[algorithm.pop.get("CV")[:, 0] <= 0]


def _suggest(trial, name, variable):
    if isinstance(variable, jmoga.Choice):
        return trial.suggest_categorical(name, list(variable.options))

    def one(index):
        low, high = variable.lower[index], variable.upper[index]
        if isinstance(variable, jmoga.Integer):
            return trial.suggest_int(f"{name}{index}", int(low), int(high))
        return trial.suggest_float(f"{name}{index}", float(low), float(high), log=variable.log)

    values = np.reshape([one(index) for index in np.ndindex(variable.shape)], variable.shape)
    return values if variable.shape else values.item()


def optuna_points(problem, sampler, seed, evaluations, example):
    """Every trial's objectives, NaN where infeasible. `example` is any point of the space."""
    import optuna

    def objective(trial):
        space = problem.space
        if isinstance(space, dict):
            x = {name: _suggest(trial, name, variable) for name, variable in space.items()}
        else:
            x = _suggest(trial, "x", space)
        f, g = as_peers_take_it(problem, x, np)
        trial.set_user_attr("g", g.tolist())
        points.append(np.where(np.all(g <= 0), f, np.nan))
        return f.tolist()

    points, (f, g) = [], as_peers_take_it(problem, example, np)
    constraints = (lambda trial: trial.user_attrs["g"]) if len(g) else None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    chosen = getattr(optuna.samplers, sampler)(seed=seed, constraints_func=constraints)
    study = optuna.create_study(directions=["minimize"] * len(f), sampler=chosen)
    study.optimize(objective, evaluations)
    return [np.array(points)]
