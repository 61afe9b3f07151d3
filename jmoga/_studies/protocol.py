"""A study's population sizes and budgets, which may depend on each problem's size."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jmoga._core import checks

PROTOCOLS: dict[str, dict[str, Any]] = {
    "cec2017": {
        "objectives": (5, 10, 15),
        "population_sizes": lambda n_objectives, n_variables: 25 * n_objectives,
        "evaluations": lambda n_objectives, n_variables: max(10_000 * n_variables, 100_000),
        "runs": 31,
    }
}


def with_protocol(protocol: str | None, **given: Any) -> dict[str, Any]:
    """The settings, with the protocol's in place of those that are None."""
    if protocol is None:
        return given
    checks.one_of("protocol", protocol, tuple(PROTOCOLS))
    usual = dict(PROTOCOLS[protocol])
    if given["generations"] is not None:
        del usual["evaluations"]
    return {name: usual.get(name) if value is None else value for name, value in given.items()}


class Rule(NamedTuple):
    """One number, a dict by the number of objectives, or a function of both sizes."""

    name: str
    given: Any
    least: int
    most: int

    @classmethod
    def checked(cls, name: str, given: Any, least: int = 1, most: int = checks.MAX_COUNT) -> "Rule":
        if isinstance(given, Mapping):
            given = {
                checks.whole(f"each key of {name}", m): checks.whole(name, value, least, most)
                for m, value in given.items()
            }
        elif given is not None and not callable(given):
            given = checks.whole(name, given, least, most)
        return cls(name, given, least, most)

    def require(self, n_objectives: int) -> None:
        if isinstance(self.given, dict) and n_objectives not in self.given:
            raise ValueError(
                f"{self.name} has no entry for {n_objectives} objectives, only for "
                f"{list(self.given)}"
            )

    def value(self, sizes: Callable[[], tuple[int, int]]) -> int | None:
        """`sizes` gives the numbers of objectives and variables, if they are needed."""
        if isinstance(self.given, dict):
            self.require(sizes()[0])
            return int(self.given[sizes()[0]])
        if callable(self.given):
            return checks.whole(self.name, self.given(*sizes()), self.least, self.most)
        return self.given  # type: ignore[no-any-return]
