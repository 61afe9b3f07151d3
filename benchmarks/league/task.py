"""One problem of the league, and ways to make a harder one from it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jmoga
from benchmarks.judges.judge import Judge

EARLY_AND_LATE = (10_000, 50_000)


@dataclasses.dataclass(frozen=True)
class Task:
    """A cell is a task at one of its budgets.

    Attributes:
        name: Says all that tells it from other tasks, since the releases' scores are kept by it.
        judge: Scores the points that a run returns.
        yardstick: The name of its reference front, which tasks may share.
        best_known: Computes that front. Without it, long runs of the default are pooled.
        posed: What jmoga is given, where that is not the judge's own function.
        rugged: Whether it has many local fronts.
        costly: Whether it is a host function whose budget is given in evaluations, so that the
            default may begin with a model. Such a run takes many seconds.
    """

    name: str
    judge: Judge
    yardstick: str
    best_known: Callable[[], Any] | None = None
    posed: jmoga.Problem | None = None
    budgets: tuple[int, ...] = EARLY_AND_LATE
    rugged: bool = False
    host: bool = False
    costly: bool = False
    members: int = 100

    @functools.cached_property
    def problem(self):
        return self.posed or self.judge.problem(self.host)

    def run(self, budget, seed):
        """The objectives of the default's feasible front, as the judge finds them."""
        if self.host and not self.costly:
            limit = {"generations": budget // self.members}
        else:
            limit = {"evaluations": budget}
        algorithm = None if self.members == 100 else jmoga.IndicatorGA(self.members)
        return self.judge.front_of(jmoga.minimize(self.problem, algorithm, key=seed, **limit))

    def sizes(self):
        """The quantities that the default's thresholds are about."""
        space = self.judge.space
        ordered = isinstance(space, jmoga.Permutation)
        point = np.arange(space.shape[0]) if ordered else self.judge.bounds[1]
        objectives, inequalities, equalities = (
            0 if values is None else values.shape[1]
            for values in self.judge.values(point[None], np)
        )
        return {
            "variables": len(point),
            "reals": len(point) * isinstance(space, jmoga.Real),
            "discrete variables": len(point) * isinstance(space, jmoga.Integer),
            "objectives": objectives,
            "inequalities": inequalities,
            "equalities": equalities,
            "members": self.members,
            "variables of a host function": len(point) * self.host,
            "variables of a costly function": len(point) * self.costly,
        }

    def variant(self, label, **changes):
        return dataclasses.replace(self, name=f"{self.name} {label}", **changes)

    def at(self, *budgets):
        return dataclasses.replace(self, budgets=budgets)

    def on_host(self):
        return self.variant("host", posed=None, host=True)

    def with_members(self, members):
        return self.variant(f"{members} members", members=members)

    def as_costly(self, *budgets):
        return self.variant("costly", posed=None, host=True, costly=True, budgets=budgets)

    def through(self, label, change, **changes):
        """With `change(x, library)` applied to each point first. The front must stay the same."""
        values, posed = self.judge.values, self.posed
        judge = Judge(lambda x, library: values(change(x, library), library), self.judge.space)
        if posed is not None:
            function = posed.fn
            posed = dataclasses.replace(posed, fn=lambda x: function(change(x, jnp)))
        return self.variant(label, judge=judge, posed=posed, **changes)

    def shifted(self, optimum, n_kept):
        """With the best value of each variable but the first `n_kept` moved to a random place.

        `optimum` says where it was: at the "lower" bound, or at the "centre".
        """
        lower, upper = self.judge.bounds
        span = upper - lower
        best = np.random.RandomState(len(lower)).uniform(0.15, 0.85, len(lower))
        moved = np.arange(len(lower)) >= n_kept

        def change(x, library):
            away = ((x - lower) / span - best) / np.maximum(best, 1 - best)
            unit = library.abs(away) if optimum == "lower" else 0.5 + away / 2
            return library.where(moved, lower + span * unit, x)

        return self.through("shifted", change)

    def roughened(self):
        """In the unit box: each variable goes up and down five times on its way from 0 to 1."""

        def change(x, library):
            return x + 0.08 * library.sin(10 * np.pi * x)

        return self.through("rugged", change, rugged=True)

    def noisy(self, deviation):
        function = self.problem.fn

        def with_noise(x, key):
            f = function(x)
            return f + deviation * jax.random.normal(key, f.shape)

        posed = jmoga.Problem(with_noise, self.judge.space, stochastic=True)
        return self.variant("noisy", posed=posed)

    def unsigned(self, power):
        """On the host, with each equality as its absolute value or its square."""
        values = self.judge.values

        def without_signs(x, library):
            found = values(x, library)
            return found._replace(equalities=np.abs(found.equalities) ** power)

        posed = Judge(without_signs, self.judge.space).problem(host=True)
        posed = dataclasses.replace(posed, equality_tolerance=posed.equality_tolerance**power)
        return self.variant("absolute" if power == 1 else "squared", posed=posed, host=True)
