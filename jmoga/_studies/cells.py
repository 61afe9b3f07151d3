"""The cells of a study, and the names under which their runs are kept."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.catalog import ALGORITHMS, look_up, sized
from jmoga._core import checks
from jmoga._engine.plan.plan import Plan
from jmoga._engine.search import sameness
from jmoga._problem.problem import Problem
from jmoga._problem.tracing import sources
from jmoga._problem.tracing.descriptions import describe
from jmoga._problem.tracing.identity import Identity
from jmoga._studies.instances import Instance, instances_of
from jmoga._studies.protocol import Rule
from jmoga._studies.saved import SavedFronts


class Cell(NamedTuple):
    instance: Instance
    algorithm: str
    source: Any  # an algorithm or its class, saved fronts, or None for the default
    size_rule: Rule

    @property
    def is_saved(self) -> bool:
        return isinstance(self.source, SavedFronts)

    @property
    def population_size(self) -> int | None:
        """None for the algorithm's own."""
        return self.size_rule.value(self.instance.sizes)

    def make_algorithm(self) -> Algorithm | None:
        size = self.population_size
        if self.source is None and size is None:
            return None
        return sized(self.source or ALGORITHMS["IndicatorGA"], size, self.algorithm)


def _name_of(item: Any, fallback: str) -> str:
    if item is None or isinstance(item, str):
        return item or "default"
    if isinstance(item, Problem):
        item = getattr(item.fn, "function", item.fn)
    name = getattr(item, "__name__", type(item).__name__).strip("_")
    return fallback if name in ("<lambda>", "partial", "evaluate") else str(name)


def _named(what: str, items: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        pairs = [(str(name), item) for name, item in items.items()]
    else:
        listed = list(items) if np.iterable(items) and not isinstance(items, str) else [items]
        pairs = [(_name_of(item, f"{what} {i + 1}"), item) for i, item in enumerate(listed)]
    if not pairs:
        raise ValueError(f"a study needs at least one {what}")
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"two {what}s have the same name; pass a dict that names each")
    return dict(pairs)


def _listed(name: str, values: Any) -> list[Any]:
    one = isinstance(values, Mapping) or not np.iterable(values)
    listed = [values] if one else list(values)
    if not listed:
        raise ValueError(f"{name} must list at least one number")
    return listed


def _counts(name: str, values: Any, least: int, most: int) -> list[int]:
    listed = (each for each in _listed(name, values) if each is not None)
    return list(dict.fromkeys(checks.whole(name, each, least, most) for each in listed))


def _source(name: str, given: Any) -> Any:
    if given is None or (isinstance(given, str) and given.lower() == "default"):
        return None
    found = look_up("algorithm", given, ALGORITHMS) if isinstance(given, str) else given
    kind = found if isinstance(found, type) else type(found)
    if not (issubclass(kind, Algorithm) or isinstance(found, SavedFronts)):
        raise TypeError(
            f"algorithm {name} must be a name, an Algorithm or its class, or SavedFronts"
        )
    return found


def cells_of(
    problems: Any, algorithms: Any, objectives: Any, variables: Any, population_sizes: Any
) -> list[Cell]:
    """A misspelt name is refused here, before any work."""
    sizes = {
        "n_objectives": _counts("objectives", objectives, 2, checks.MAX_OBJECTIVES),
        "n_variables": _counts("variables", variables, 1, checks.MAX_COUNT),
    }
    instances = [
        instance
        for name, source in _named("problem", problems).items()
        for instance in instances_of(name, source, {k: v for k, v in sizes.items() if v})
    ]
    rules: list[Rule] = []
    for given in _listed("population_sizes", population_sizes):
        if (rule := Rule.checked("population_sizes", given, 2, checks.MAX_ROWS)) not in rules:
            rules.append(rule)
    named = {name: _source(name, each) for name, each in _named("algorithm", algorithms).items()}
    for source in named.values():
        if isinstance(source, SavedFronts):
            source._require_apart(instances)
    return [
        Cell(instance, name, source, rule)
        for instance in instances
        for rule in rules
        for name, source in named.items()
    ]


def stem_of(*words: Any) -> str:
    """Part of a file's name."""
    return "-".join(re.sub(r"\W+", "_", str(word), flags=re.A)[:40] for word in words if word)


def file_name(cell: Cell, problem: Problem, plan: Plan, identity: Identity, *settings: Any) -> str:
    """Readable, and ending in a digest of all that decides the runs."""
    parts = [
        hashlib.sha256(sources.own() or b"").digest(),
        describe(settings),
        sameness.settings(problem, plan, plan.problem.domain.lower.dtype),
        problem.objective_names,
        identity.digest,
    ]
    instance = cell.instance
    words = (instance.name, *instance.asked.values(), cell.algorithm, cell.population_size)
    return f"{stem_of(*words)}-{hashlib.sha256(repr([words, parts]).encode()).hexdigest()[:12]}"
