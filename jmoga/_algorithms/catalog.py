"""The built-in algorithms, and how a name is looked up."""

import dataclasses
import difflib
from collections.abc import Mapping
from typing import Any

from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.default.indicator_ga import IndicatorGA
from jmoga._algorithms.moead import MOEAD
from jmoga._algorithms.npga import NPGA
from jmoga._algorithms.nsga2 import NSGA2
from jmoga._algorithms.nsga3 import NSGA3
from jmoga._algorithms.papers.fmoga import FMOGA
from jmoga._algorithms.papers.osyczka import Osyczka
from jmoga._algorithms.random_search import RandomSearch
from jmoga._algorithms.rvea import RVEA
from jmoga._algorithms.spea2 import SPEA2
from jmoga._algorithms.surrogate.surrogate_ga import SurrogateGA

ALGORITHMS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        FMOGA,
        IndicatorGA,
        MOEAD,
        NPGA,
        NSGA2,
        NSGA3,
        Osyczka,
        RVEA,
        RandomSearch,
        SPEA2,
        SurrogateGA,
    )
}


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower())).replace("iii", "3").replace("ii", "2")


def look_up(kind: str, name: str, table: Mapping[str, Any]) -> Any:
    """Case and punctuation do not matter, so NSGA-II is nsga2."""
    known = {_plain(key): key for key in table}
    if _plain(name) in known:
        return table[known[_plain(name)]]
    close = difflib.get_close_matches(_plain(name), known, n=1)
    hint = f"did you mean {known[close[0]]}? " if close else ""
    raise ValueError(f"unknown {kind} {name!r}; {hint}`jmoga list` shows them all")


def sized(algorithm: Any, population_size: int | None, name: str) -> Algorithm:
    """An instance from a class or an instance, with this population size if one is given."""
    size: dict[str, Any] = {} if population_size is None else {"population_size": population_size}
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm(**size)
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"{name} must be a subclass of jmoga.Algorithm, or an instance of one")
    return dataclasses.replace(algorithm, **size)
