"""Argument checks and size limits. Traced values pass: they are unknown before the run."""

import functools
import inspect
import math
import numbers
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import numpy as np

from jmoga._core import hardware
from jmoga._core.arrays import is_traced
from jmoga._core.warning_kinds import JmogaWarning

MAX_ROWS = 1_000_000
MAX_OBJECTIVES = 64
MAX_COUNT = 2**31 - 1
Function = TypeVar("Function", bound=Callable[..., Any])


def whole(name: str, value: Any, low: int = 1, high: int = MAX_COUNT) -> int:
    if is_traced(value):
        raise TypeError(f"{name} fixes array shapes, so it cannot be traced; pass a Python int")
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, got {value}")
    if int(value) > high:
        raise ValueError(f"{name} is {int(value):,}, above the limit of {high:,}")
    return int(value)


def number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, above: bool = False
) -> Any:
    """One finite number in [low, high], or in (low, high] with `above`."""
    if np.ndim(value) != 0:
        raise ValueError(f"{name} must be one number; to try several, use minimize_batch or vmap")
    if is_traced(value):
        return value
    if np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not (math.isfinite(value) and low <= value <= high) or (above and value == low):
        least = f"above {low}" if above else f"at least {low}"
        most = f"at most {high}" if high < math.inf else "finite"
        wanted = f"{least} and {most}" if low > -math.inf else most
        raise ValueError(f"{name} must be {wanted}, got {value}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def one_of(name: str, value: Any, options: tuple[Any, ...]) -> None:
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def instance(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be like {example}, got {value!r}")


def explaining_keywords(function: Function) -> Function:
    """Answers `seed=`, which other libraries take, with the name that it has here."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if foreign := {"seed", "random_state", "rng"} & options.keys():
            name = min(foreign)
            raise TypeError(f"got an unexpected keyword argument {name!r}; write key=, as in key=0")
        return function(*arguments, **options)

    return cast(Function, call)


def warn(message: str, kind: type[JmogaWarning] = JmogaWarning) -> None:
    """A warning at the line of the user's code that led here."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None:
        package = frame.f_globals.get("__name__", "").split(".")[0]
        if package not in ("jmoga", "contextlib"):
            break
        level += 1
        frame = frame.f_back
    warnings.warn(message, kind, stacklevel=level)


def fits(what: str, size: float, remedy: str, limit: int | None = None) -> None:
    limit = hardware.device_memory() if limit is None else limit
    if size > limit:
        raise ValueError(
            f"{what} needs about {size / 1e9:,.1f} GB, above this machine's limit of "
            f"{limit / 1e9:,.1f} GB; {remedy}"
        )
