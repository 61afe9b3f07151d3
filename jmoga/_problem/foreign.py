"""A pymoo problem as a host problem. It is known by its attributes, so pymoo is not imported."""

from typing import Any

import numpy as np

from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.variables import Choice, Integer, Real


class PymooProblem:
    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self.__name__ = type(problem).__name__

    def __call__(self, x: Any) -> Evaluation:
        named = isinstance(x, dict)
        batch = np.array([x], object) if named else np.asarray(x)[None]
        found = self.problem.evaluate(batch, return_values_of=["F", "G", "H"])
        f, inequalities, equalities = (None if part is None else part[0] for part in found)
        return Evaluation(f, le_zero=inequalities, eq_zero=equalities)


def _variable(variable: Any) -> Any:
    kinds = [kind.__name__ for kind in type(variable).__mro__]
    if "Choice" in kinds or "Binary" in kinds:
        return Choice(getattr(variable, "options", [False, True]))
    return (Integer if "Integer" in kinds else Real)(*variable.bounds)


def _space(problem: Any) -> Any:
    if getattr(problem, "vars", None):
        return {name: _variable(variable) for name, variable in problem.vars.items()}
    kind = np.dtype(getattr(problem, "vtype", None) or float).kind
    if kind == "b":
        return Choice([False, True], shape=problem.n_var)
    if problem.xl is None or problem.xu is None:
        raise ValueError(f"{type(problem).__name__} has no xl and xu, and jmoga needs bounds")
    return (Integer if kind in "iu" else Real)(problem.xl, problem.xu, shape=problem.n_var)


def converted(problem: Any) -> Any:
    """Anything else stays as it is."""
    parts = ("evaluate", "n_var", "n_obj", "xl", "xu")
    if isinstance(problem, type) or not all(hasattr(problem, name) for name in parts):
        return problem
    return Problem(PymooProblem(problem), _space(problem), host=True)
