"""Solutions on the host: looking at them, choosing among them, and tables of them."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

import jax
import numpy as np

from jmoga._core import checks, grids
from jmoga._core.files import write_csv
from jmoga._core.types import ArrayLike, HostArray, PyTree
from jmoga._engine.results import decisions, explorer
from jmoga._problem.goals import Goals, as_limits, checked_goals, require_fitting
from jmoga._problem.headings import free_heading
from jmoga._problem.layout import Layout, path_name
from jmoga._problem.population import Population
from jmoga._problem.variables import element_name


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """One solution, as `Solutions` gives it.

    Attributes:
        x: The variables, in the structure of the space.
        objectives: Their values, in your own signs.
        violation: The total constraint violation.
        feasible: Whether that is 0.
        aux: The function's extra outputs, or None.
        standard_errors: Those of the objectives for a stochastic problem, and otherwise None.
    """

    x: PyTree
    objectives: np.ndarray[Any, Any]
    violation: float
    feasible: bool
    aux: PyTree
    standard_errors: Any = None


class Solutions:
    """Solutions as NumPy arrays with one row each. Index it like an array.

    The methods that choose look only at the non-dominated ones among the least violating.

    Attributes:
        x: The variables, in the structure of the space, with labels for choices.
        objectives: `(n, m)`, in the user's signs; `objective_names` names the columns.
        violation: The total constraint violation; `feasible` says where it is 0.
        aux: The function's extra outputs, or None.
        standard_errors: For a stochastic problem, those of the objectives, which are means of
            `samples` draws each. Otherwise both are None.
    """

    def __init__(
        self,
        points: Population,
        layout: Layout,
        signs: Any,
        names: tuple[str, ...],
        host: bool,
    ) -> None:
        self._points = points
        self._layout = layout
        self._signs = signs
        # A compiled function met mixed numbers as one type, and can take these rows as they are.
        self._host = host
        self.x = layout.to_host(points.x, mixed=host)
        self.objectives = points.objectives * signs
        self.objective_names = names
        self.violation: Any = points.violation
        self.feasible = self.violation == 0
        self.aux = points.aux
        self.samples, self.standard_errors = map((points.samples or {}).get, ("count", "errors"))

    @property
    def failure(self) -> HostArray:
        """For each row of `evaluated()`, why its call failed, or else an empty text."""
        plain = np.where(self.violation < np.inf, "", "no finite outputs").astype(object)
        given = self._points.failure
        return plain if given is None else np.where(given == "", plain, given)

    def __len__(self) -> int:
        return len(self.violation)

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray[Any, Any]) -> "Solutions": ...
    def __getitem__(self, index: Any) -> "Solution | Solutions":
        index = np.arange(len(self))[index]
        points = jax.tree.map(lambda leaf: leaf[index], self._points)
        if index.ndim:
            return Solutions(points, self._layout, self._signs, self.objective_names, self._host)
        x = self._layout.points(points.x[None])[0]
        violation = float(points.violation)
        errors = None if self.standard_errors is None else self.standard_errors[index]
        return Solution(x, self.objectives[index], violation, violation == 0, points.aux, errors)

    def by_weights(self, weights: ArrayLike | Mapping[str, float]) -> Solution:
        """The best compromise for given importances.

        It has the least weighted worst shortfall from the ideal point, with objectives scaled to
        their range. Unlike a weighted sum, that reaches the middle of a concave front too.

        Args:
            weights: One non-negative number for each objective, as a list or a dict by name.

        Returns:
            One of the solutions.

        Raises:
            ValueError: If there is no solution, or the weights do not fit the objectives.
        """
        weights = self._per_objective("weights", weights)
        if np.any(weights < 0) or not np.any(weights):
            raise ValueError(f"weights must be non-negative and not all 0, got {weights}")
        return self._picked(decisions.by_weights, weights)

    def knee(self) -> Solution:
        """The knee of the front, where a gain in one objective begins to cost much in the others.

        Returns:
            The solution that bulges furthest towards the ideal point, with objectives scaled to
            their range. On a front with no bulge, it is the compromise for equal weights.
        """
        return self._picked(decisions.knee)

    def nearest(self, aspiration: ArrayLike | Mapping[str, float]) -> Solution:
        """The solution closest to given values, even where another is better than all of them.

        To prefer a solution that meets the values, use `by_goals`.

        Args:
            aspiration: One value for each objective, in your own signs, as a list or a dict by
                name.

        Returns:
            The nearest solution, with objectives scaled to their range.

        Raises:
            ValueError: If there is no solution, or the values do not fit the objectives.
        """
        target = self._per_objective("aspiration", aspiration) * self._signs
        return self._picked(decisions.nearest, target)

    def by_goals(self, goals: Goals) -> Solution:
        """A solution that meets the goals if any does, and otherwise the one that comes closest.

        Of those that meet them, it is the best compromise in the objectives that have no goal. If
        all have one, it has the widest margin. If none meets them, its worst miss is least. Margins
        and misses are measured on each objective's range.

        Args:
            goals: Values that are good enough, for some objectives or all, in your own signs. It is
                a dict by objective's name, or a list with None where there is no goal.

        Returns:
            One of the solutions.

        Raises:
            ValueError: If there is no goal or no solution, or the goals do not fit the objectives.
        """
        checked = checked_goals(goals)
        if checked is None:
            raise ValueError("goals must hold a value for at least one objective")
        require_fitting(checked, self.objective_names, len(self.objective_names))
        # In the objectives' own precision, a value that equals its goal meets it.
        limits = as_limits(checked, self.objective_names, self._signs)
        return self._picked(decisions.by_goals, limits.astype(float))

    def spread(self, size: int) -> "Solutions":
        """A short list that covers the front.

        Args:
            size: The most solutions.

        Returns:
            Well-spread solutions. The best in each objective are the first to be included.
        """
        size = checks.whole("size", size)
        return self._picked(decisions.spread, size) if len(self) else self

    def columns(self) -> dict[str, Any]:
        """The solutions as a table.

        Returns:
            A 1-D array for each variable, objective and aux value, by name, for `pandas.DataFrame`.
        """
        return self._columns(self.x)

    def _columns(self, x: Any) -> dict[str, Any]:
        variables = zip(self._layout.slots, self._layout.leaves(x, "x"), strict=True)
        noise: list[Any] = []
        if self.standard_errors is not None:
            names = (f"{name}_standard_error" for name in self.objective_names)
            noise = [*zip(names, self.standard_errors.T, strict=True), ("samples", self.samples)]
        groups: list[Any] = [
            *((slot.name, leaf) for slot, leaf in variables),
            *zip(self.objective_names, self.objectives.T, strict=True),
            *noise,
            ("violation", self.violation),
            ("feasible", self.feasible),
            *((path_name(path, "aux"), leaf) for path, leaf in jax.tree.leaves_with_path(self.aux)),
            *([] if self._points.failure is None else [("failure", self.failure)]),
        ]
        table: dict[str, Any] = {}
        for name, values in groups:
            if values.dtype.isbuiltin == 2:  # such as bfloat16, which pandas and csv do not know
                values = values.astype(np.float32)
            for index in np.ndindex(values.shape[1:]):
                heading = free_heading(element_name(name, index), table)
                table[heading] = values[(slice(None), *index)]
        return table

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes `columns()` as a CSV file, which `initial` and `known` can read again.

        Text that a spreadsheet would run as a formula gets a leading `'`.

        Args:
            path: The file. One that exists is replaced.
        """
        write_csv(path, self._written())

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained page of parallel coordinates. It needs the `html` extra.

        Dragging along an axis filters the lines, and a table of the designs below them.

        Args:
            path: The file, which takes about 5 MB.
        """
        self._write_page(path, f"{len(self)} solutions", {})

    def _write_page(self, path: Any, title: str, more: dict[str, Any]) -> None:
        table = self._written()
        sound = self.violation < np.inf
        first = sum(slot.size for slot in self._layout.slots)
        objectives = list(table)[first : first + len(self.objective_names)]
        table = {name: table[name] for name in (*objectives, *table)}
        table |= {f"{name}_" if name in table else name: values for name, values in more.items()}
        explorer.write(path, title, table, sound, len(objectives))

    def _written(self) -> dict[str, Any]:
        return self._columns(self._layout.to_host(self._points.x))

    def _for_indicators(self) -> tuple[Any, Any, Any]:
        return self._points.objectives, self.feasible, self._signs.astype(np.int8)

    def _grid(self) -> grids.Grid:
        return grids.shortened(self.columns(), len(self))

    def __repr__(self) -> str:
        return "\n".join([f"{len(self)} solutions", *grids.as_lines(self._grid())])

    def _repr_html_(self) -> str:
        return grids.as_html(self._grid(), f"{len(self)} solutions")

    @classmethod
    def _joined(cls, parts: list["Solutions"]) -> "Solutions":
        points = jax.tree.map(lambda *leaves: np.concatenate(leaves), *(p._points for p in parts))
        first = parts[0]
        return cls(points, first._layout, first._signs, first.objective_names, first._host)

    def _best(self) -> tuple[Any, Any]:
        """The non-dominated rows among the least violating, and their minimised objectives."""
        import moocore

        index = np.flatnonzero(self.violation == np.min(self.violation, initial=np.inf))
        if not len(index) or self.violation[index[0]] == np.inf:
            raise ValueError("there are no solutions to choose from")
        f = np.asarray(self._points.objectives, float)[index]
        kept = moocore.is_nondominated(f, keep_weakly=True)
        return index[kept], f[kept]

    def _picked(self, rule: Callable[..., Any], *arguments: Any) -> Any:
        index, f = self._best()
        return self[index[rule(f, *arguments)]]

    def _per_objective(self, name: str, values: Any) -> Any:
        names = self.objective_names
        if isinstance(values, dict):
            if set(values) != set(names):
                raise ValueError(f"{name} must have the keys {list(names)}, got {list(values)}")
            values = [values[objective] for objective in names]
        values = np.asarray(values, float)
        if values.shape != (len(names),) or not np.all(np.isfinite(values)):
            raise ValueError(f"{name} must be {len(names)} finite numbers, one per objective")
        return values
