"""The options that every way of running shares."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from jmoga._engine.gradients.settings import GradientSteps


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class RunOptions:
    """As the user gave them; see `minimize`. Planning checks them."""

    generations: Any = None
    evaluations: Any = None
    stall: Any = None
    tolerance: Any = None
    initial: Any = None
    archive: int | None = None
    history: Mapping[str, Callable[..., Any]] | None = None
    gradients: GradientSteps | None = None
    devices: tuple[Any, ...] | None = None  # that share one run's evaluations
    time_limit: float | None = None
    informed: bool = False  # it starts from evaluated points, so a few generations may be enough
    chosen: bool = False  # whether the algorithm was left to jmoga

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **others: Any) -> "RunOptions":
        """Those that a public function takes, from its `locals()`."""
        names = (field.name for field in dataclasses.fields(cls))
        return cls(**{name: arguments[name] for name in names if name in arguments} | others)

    def as_keywords(self) -> dict[str, Any]:
        """For `minimize`, which works the others out by itself."""
        derived = ("informed", "chosen")
        return {name: value for name, value in vars(self).items() if name not in derived}

    @property
    def timed(self) -> bool:
        return self.time_limit is not None
