"""Problems with equalities. SciPy's SLSQP computes their fronts; `seed` picks the random data."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core.contexts import float64
from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.variables import Real
from jmoga.problems._benchmark import Benchmark, instance
from jmoga.problems._fronts import along_curve

_SOLVED_POINTS = 60


def _portfolio(x: Any, size: int, seed: int) -> tuple[Any, Any]:
    random = np.random.RandomState(seed)
    gain = random.uniform(0.02, 0.15, size)
    factors = random.normal(0, 0.08, (3, size))
    own = random.uniform(0.05, 0.15, size) + gain
    variance = (jnp.sum(factors * x[None], axis=1) ** 2).sum() + ((own * x) ** 2).sum()
    return [variance, -(gain * x).sum()], [x.sum() - 1]


def _balances(x: Any, size: int, seed: int) -> tuple[Any, Any]:
    random = np.random.RandomState(seed)
    targets = random.rand(2, size)
    rules = random.normal(size=(min(6, size - 2), size))
    missed = (x - random.uniform(0.3, 0.7, size))[None] * rules
    return [((x - target) ** 2).sum() for target in targets], list(jnp.sum(missed, axis=1))


def _cut_sphere(x: Any, size: int, seed: int) -> tuple[Any, Any]:
    targets = np.random.RandomState(seed).normal(0, 0.7, (2, size))
    surface = [(x**2).sum() - 1, x[0] * x[1] + x[2] - 0.2]
    return [((x - target) ** 2).sum() for target in targets], surface


def _dispatch(x: Any, size: int, seed: int) -> tuple[Any, Any]:
    price, wear, dirt, loss = np.random.RandomState(seed).uniform(0.2, 1, (4, size))
    cost = (price * x + wear * x**2 / 2).sum()
    emission = ((1.2 - price) * x + 0.2 * dirt * jnp.exp(2 * x)).sum()
    return [cost, emission], [x.sum() - (loss * x).sum() ** 2 / size / 2 - 0.45 * size]


def _evaluate(x: Any, formula: Any, size: int, seed: int, lower: float) -> Evaluation:
    objectives, equalities = formula(x, size, seed)
    return Evaluation(objectives, eq_zero=equalities)


class _Solver:
    """SLSQP, on values and derivatives from one compiled call for each point."""

    def __init__(self, formula: Any, size: int, seed: int, lower: float) -> None:
        def values(x: Any) -> Any:
            return (jnp.hstack([*itertools.chain(*formula(x, size, seed))]),) * 2

        def at(point: bytes) -> Any:
            with float64():
                return [np.array(part) for part in compiled(np.frombuffer(point))[::-1]]

        compiled = jax.jit(jax.jacrev(values, has_aux=True))
        self.bounds = [(lower, 1)] * size
        self._at = functools.lru_cache(maxsize=1)(at)

    def objectives(self, x: Any) -> Any:
        return self._at(x.tobytes())[0][:2]

    def _part(self, rows: Any, sign: int = 1, cap: float = 0) -> dict[str, Any]:
        return {
            "fun": lambda x: cap + sign * self._at(x.tobytes())[0][rows],
            "jac": lambda x: sign * self._at(x.tobytes())[1][rows],
        }

    def least(self, objective: int, start: Any, cap: float | None = None) -> Any:
        """With the first objective at most `cap`; None if no feasible point is found."""
        from scipy.optimize import minimize

        rules = [{"type": "eq", **self._part(slice(2, None))}]
        rules += [] if cap is None else [{"type": "ineq", **self._part(0, -1, cap)}]
        x = minimize(
            x0=start, method="SLSQP", bounds=self.bounds, constraints=rules,
            options={"ftol": 1e-12, "maxiter": 300}, **self._part(objective),
        ).x  # fmt: skip
        return x if np.abs(rules[0]["fun"](x)).max() < 1e-6 else None


@functools.lru_cache(maxsize=8)
def _solved(formula: Any, size: int, seed: int, lower: float) -> Any:
    """The least second objective at many levels of the first, from each end in turn."""
    solver = _Solver(formula, size, seed, lower)
    ends = []
    starts = np.random.RandomState(0).uniform(lower, 1, (6, size))
    for objective in (0, 1):
        found = [x for start in starts if (x := solver.least(objective, start)) is not None]
        ends.append(found[np.argmin([solver.objectives(x)[objective] for x in found])])
    points = list(map(solver.objectives, ends))
    levels = np.interp(np.linspace(0, 1, _SOLVED_POINTS)[1:-1] ** 2, [0, 1], [f[0] for f in points])
    for x, sweep in ((ends[0], levels), (ends[1], levels[::-1])):
        for level in sweep:
            x = x if (moved := solver.least(1, x, level)) is None else moved
            points.append(solver.objectives(x))
    return np.array(points)


def _front(count: int, *settings: Any) -> Any:
    """Straight lines join the solved points."""
    f = along_curve(_solved(*settings), 10_000)
    dense = np.linspace(0, len(f) - 1, 20_000)
    return along_curve(np.column_stack([np.interp(dense, range(len(f)), v) for v in f.T]), count)


def _problem(
    formula: Callable[..., Any], n_variables: int, seed: int, lower: float = 0.0, **options: Any
) -> Problem:
    size, seed = instance(n_variables, seed)
    benchmark = Benchmark(_evaluate, _front, (formula, size, seed, lower))
    return Problem(benchmark, Real(lower, 1, shape=size), **options)


def portfolio(n_variables: int = 30, seed: int = 0) -> Problem:
    """Variance against minus the expected return, of weights that sum to 1.

    Args:
        n_variables: The number of assets; by default 30.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    return _problem(_portfolio, n_variables, seed, objective_names=("variance", "loss"))


def balances(n_variables: int = 12, seed: int = 0) -> Problem:
    """Two squared distances, under six linear equalities.

    Args:
        n_variables: The number of variables; by default 12.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    return _problem(_balances, n_variables, seed)


def cut_sphere(n_variables: int = 6, seed: int = 0) -> Problem:
    """Two squared distances, on a sphere that a second curved equality cuts.

    Args:
        n_variables: The number of variables; by default 6.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    return _problem(_cut_sphere, n_variables, seed, -1.0)


def dispatch(n_variables: int = 10, seed: int = 0) -> Problem:
    """Generators' cost against emission, meeting a demand and a quadratic loss.

    Args:
        n_variables: The number of generators; by default 10.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    return _problem(_dispatch, n_variables, seed, objective_names=("cost", "emission"))
