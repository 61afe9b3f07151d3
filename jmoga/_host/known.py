"""`known=`: points with their outputs, as the outputs that today's function would have given."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core import checks
from jmoga._core.contexts import beside_the_function
from jmoga._core.types import PyTree
from jmoga._engine.results.result import Result
from jmoga._engine.results.reuse import require_same_variables
from jmoga._engine.results.solutions import Solutions
from jmoga._problem import tables
from jmoga._problem.domain import Domain
from jmoga._problem.evaluated_tables import read_evaluated
from jmoga._problem.layout import path_name
from jmoga._problem.outputs import Outputs, plain
from jmoga._problem.problem import Problem
from jmoga._problem.tracing.descriptions import describe
from jmoga._problem.variables import element_name
from jmoga._storage.record.trials import points_of


class Part(NamedTuple):
    """From one source."""

    x: Any
    names: tuple[str, ...]  # of the objectives
    objectives: Any  # in the user's signs; NaN for a failure
    violation: Any  # None if the source does not say
    columns: Mapping[str, Any]  # in which aux is looked for
    like: Outputs | None = None  # with the constraints' values, where the source has them
    itemised: bool = False  # whether it has them, even if there are none


def _are_numbered(names: Sequence[str]) -> bool:
    return all(re.fullmatch(r"f\d+", name) for name in names)


def _from_solutions(domain: Domain, solutions: Solutions) -> Part:
    require_same_variables(domain.layout, solutions._layout, "known")
    rows = solutions._points
    none = np.zeros((len(solutions), 0))
    constraints = [none if part is None else part for part in (rows.inequalities, rows.equalities)]
    like = Outputs(rows.objectives, constraints[0], constraints[1], plain(rows.aux))
    columns = dict(aux_columns(rows.aux))
    f = np.asarray(solutions.objectives, float)
    names = solutions.objective_names
    itemised = rows.inequalities is not None and bool(np.any(rows.violation < np.inf))
    return Part(np.asarray(rows.x, float), names, f, rows.violation, columns, like, itemised)


def aux_columns(aux: PyTree) -> list[tuple[str, Any]]:
    """Under the headings of `to_csv`."""
    return [
        (element_name(path_name(path, "aux"), index), leaf[(slice(None), *index)])
        for path, leaf in jax.tree.leaves_with_path(aux)
        for index in np.ndindex(leaf.shape[1:])
    ]


def _parts(problem: Problem, domain: Domain, source: Any) -> list[Part]:
    if isinstance(source, list | tuple) and not tables.could_be_table(source):
        return [part for each in source for part in _parts(problem, domain, each)]
    if isinstance(source, Result):  # its members may include points that it was given
        calls = [source.evaluated()] if source._findings.record else []
        return _parts(problem, domain, [*calls, source.population()])
    if isinstance(source, Solutions):
        return [_from_solutions(domain, source)] if len(source) else []
    if not tables.could_be_table(source):
        raise TypeError(
            "known must be a result, solutions, a table with their outputs, or a list of these, "
            f"got {type(source).__name__}; for points without outputs, use initial"
        )
    return [Part(*read_evaluated(domain, source, problem.objective_names))]


def _in_order(part: Part, names: tuple[str, ...]) -> Part:
    if set(part.names) == set(names):
        return part._replace(objectives=part.objectives[:, list(map(part.names.index, names))])
    if len(part.names) == len(names) and (_are_numbered(names) or _are_numbered(part.names)):
        return part
    raise ValueError(f"known has the objectives {list(part.names)}, not {list(names)}")


def _constraints(part: Part, like: Outputs) -> tuple[Any, Any, Any]:
    """The inequalities, the equalities, and the rows that can be used.

    Where only their total is known, infinite values stand for the others; no model learns those.
    """
    own = part.like
    size = len(part.x)
    counts = like.inequalities.shape[1], like.equalities.shape[1]
    if own and own.constrained and (own.inequalities.shape[1], own.equalities.shape[1]) == counts:
        return own.inequalities, own.equalities, np.ones(size, bool)
    violation = part.violation
    if like.constrained and (violation is None or part.itemised):
        checks.warn(
            "known has no violation column, or other constraints than the function, so its points "
            "count as infeasible"
        )
        violation = np.full(size, np.inf)
    violation = np.zeros(size) if violation is None else violation
    inequalities = np.full((size, counts[0]), -np.inf)
    equalities = np.zeros((size, counts[1]))
    inequalities[violation > 0, :1] = violation[violation > 0, None]
    failed = np.isnan(part.objectives).any(axis=1)
    return inequalities, equalities, failed | (violation == 0) | (counts[0] > 0)


def _aux(part: Part, like: Any) -> Any:
    lacking = []
    alike = {tables.key_of(name): values for name, values in part.columns.items()}

    def filled(path: Any, leaf: Any) -> Any:
        table = np.zeros((len(part.x), *leaf.shape[1:]), leaf.dtype)
        for index in np.ndindex(leaf.shape[1:]):
            name = element_name(path_name(path, "aux"), index)
            values = part.columns.get(name, alike.get(tables.key_of(name)))
            if values is None:
                lacking.append(name)
                values = np.nan
            lacks_nan = leaf.dtype.kind not in "fc" and np.asarray(values).dtype.kind == "f"
            table[(slice(None), *index)] = np.nan_to_num(values) if lacks_nan else values
        return table

    aux = jax.tree.map_with_path(filled, like)
    if lacking:
        checks.warn(f"known has no numbers for the aux {lacking[0]}, so its points hold NaN or 0")
    return aux


class Known:
    def __init__(self, domain: Domain, parts: list[Part], names: tuple[str, ...]) -> None:
        self._domain = domain
        self._parts = [_in_order(part, names) for part in parts]
        self._n_objectives = len(names)
        self.names = None if _are_numbered(names) else names
        self.x = np.concatenate([part.x for part in parts])
        self.digest = describe([[part.x, part.objectives, part.violation] for part in self._parts])

    @classmethod
    def read(cls, problem: Problem, source: Any) -> "Known | None":
        if source is None:
            return None
        domain = beside_the_function(Domain.of, True, problem.host)(problem.space)
        parts = _parts(problem, domain, source)
        parts = [part._replace(x=domain.snapped(part.x)) for part in parts]
        named = [part.names for part in parts if not _are_numbered(part.names)]
        names = problem.objective_names or [*named, *(part.names for part in parts), ()][0]
        return cls(domain, parts, tuple(names)) if parts else None

    def first_shapes(self) -> Outputs:
        """The best guess at the function's, until it has been called."""
        likes = [part.like for part in self._parts]
        alike = len({*map(jax.tree.structure, likes)}) == 1
        aux = likes[0].aux if likes[0] and alike else None
        sums = [part.violation for part in self._parts if part.violation is not None]
        violated = any(np.any((v > 0) & (v < np.inf)) for v in sums)
        totals = np.zeros((1, int(violated))), np.zeros((1, 0))
        told = ((like.inequalities, like.equalities) for like in likes if like and like.constrained)
        inequalities, equalities = next(told, totals)
        return Outputs(np.zeros((1, self._n_objectives)), inequalities, equalities, aux).zeros()

    def in_shapes(self, like: Outputs, outside: bool) -> tuple[Any, Outputs]:
        """Each distinct point, as its first source has it. With `outside`, past the bounds too."""
        if like.objectives.shape[1] != self._n_objectives:
            raise ValueError(
                f"known has {self._n_objectives} objectives, but the function returns "
                f"{like.objectives.shape[1]}"
            )
        found = []
        usable = []
        seen = set[bytes]()
        for part in self._parts:
            new = np.array([not (p in seen or seen.add(p)) for p in points_of(part.x)])  # type: ignore[func-returns-value]
            inequalities, equalities, sound = _constraints(part, like)
            informs = outside & np.isfinite(part.objectives).all(axis=1)
            usable.append(new & sound & (self._domain.holds(part.x) | informs))
            found.append(Outputs(part.objectives, inequalities, equalities, _aux(part, like.aux)))
        kept = np.concatenate(usable)
        return self.x[kept], jax.tree.map(lambda *leaves: np.concatenate(leaves)[kept], *found)
