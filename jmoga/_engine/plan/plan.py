"""Everything that defines a run, as one pytree."""

import math
from collections.abc import Callable
from typing import Any

from jax import Array

from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.selection.constraints import Relaxed
from jmoga._core.arrays import choose, n_blocks
from jmoga._core.random import Stream
from jmoga._core.struct import Struct, replace, static
from jmoga._engine.gradients.settings import GradientSteps
from jmoga._engine.plan.stage import Stage
from jmoga._problem.compiled import CompiledProblem
from jmoga._problem.step import Step

# Copies of the population's variables that a generation holds at its peak, with a margin.
WORKING_COPIES = 12


class Rules(Struct):
    """When to stop. The numbers are traced, so a new budget does not compile again."""

    generations: Array
    evaluations: Array
    planned: Any
    stall: Array | None
    tolerance: Array | None


class StartPoints(Struct):
    x: Any
    given: Any  # the other rows are drawn at random


class Plan(Struct):
    problem: CompiledProblem
    algorithm: Algorithm
    stream: Stream
    rules: Rules
    starts: StartPoints | None
    history: dict[str, Any]
    gradients: GradientSteps | None
    history_length: int = static()
    archive: int | None = static()
    stages: tuple[Stage, ...] = static(default=())
    devices: tuple[Any, ...] | None = static(default=None)
    differentiates: bool = static(default=False)  # whether steps to constraints use derivatives
    adjusts: bool = static(default=False)  # whether the problem's code changes the candidates
    gradient_cost: int = static(default=0)  # evaluations for each gradient step
    revision: Any = static(default=None)  # of a user's algorithm, whose code and globals can change
    goals: Any = None  # of the minimised objectives, once their number is known

    @property
    def source(self) -> Callable[[], Any]:
        return self.problem.source

    @property
    def relaxed(self) -> bool:
        return isinstance(self.algorithm.constraints, Relaxed)

    @property
    def size(self) -> int:
        """Children in a generation."""
        return self.algorithm.population_size

    @property
    def first_size(self) -> int:
        """The first generation grows to hold every start point."""
        return max(self.size, 0 if self.starts is None else self.starts.x.shape[0])

    @property
    def retests(self) -> int:
        """Evaluations of known designs in a generation."""
        return sum(stage.n_retests(self) for stage in self.stages)

    def batch_sizes(self) -> set[int]:
        """Every number of rows with which the run calls a vectorised function or repair."""
        evaluated = {self.size + self.retests, self.first_size + self.retests}
        if self.algorithm._traits.refills:
            evaluated |= {math.isqrt(self.size), 1}
        sizes = {n_blocks(size, len(self.devices or [None])) for size in evaluated}
        line_search = self.gradients is not None and self.gradients.optimizer is not None
        return sizes | {self.size, self.first_size} | ({1} if line_search else set())

    def labels(self) -> dict[str, Any]:
        """What a result needs to know of its plan."""
        return {
            "_layout": self.problem.layout,
            "_maximize": self.problem.maximize,
            "_host": self.problem.host,
            "objective_names": self.problem.objective_names,
            "algorithm": type(self.algorithm).__name__,
        }

    def redrawn(self, draw: Array) -> "Plan":
        """With other random numbers, unless `draw` is 0."""
        return replace(self, stream=choose(draw == 0, self.stream, self.stream.fold_in(~draw)))

    def step(self, generation: Array, phase: str = "ask") -> Step:
        stream = self.stream.fold_in(generation).materialized()
        domain = self.problem.domain
        planned = self.rules.planned
        return Step(stream, domain, generation, planned, phase, _goals=self.goals)
