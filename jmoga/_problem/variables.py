"""Real, Integer and Choice: the leaves of a search space.

They are checked when a `Problem` is built, because only then do they have names.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jmoga._core import checks
from jmoga._core.arrays import float_dtype, is_traced
from jmoga._core.struct import Struct, hashable, replace, settle, static

Shape = tuple[int, ...]


def element_name(name: str, index: Sequence[int]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if len(index) else name


def _shape(name: str, shape: Any) -> Shape:
    sizes = shape if isinstance(shape, tuple | list) else (shape,)
    return tuple(checks.whole(f"the shape of variable {name}", size) for size in sizes)


def _refuse(name: str, bad: Any, reason: str, lower: Any, upper: Any) -> None:
    if np.any(bad):
        index = tuple(np.argwhere(bad)[0])
        raise ValueError(
            f"variable {element_name(name, index)} {reason}: "
            f"lower {lower[index]:.12g}, upper {upper[index]:.12g}"
        )


def _bounds(name: str, lower: Any, upper: Any, shape: Any) -> tuple[Any, Any]:
    """Both bounds in the variable's shape."""
    traced = is_traced((lower, upper))
    library: Any = jnp if traced else np
    try:
        lower, upper = (library.asarray(bound, float) for bound in (lower, upper))
    except (TypeError, ValueError) as error:
        raise TypeError(f"the bounds of variable {name} must be numbers: {error}") from None
    shapes = {bound.shape for bound in (lower, upper) if bound.ndim}
    if shape is not None:
        shapes.add(_shape(name, shape))
    if len(shapes) > 1:
        given = "" if shape is None else f", shape={shape}"
        raise ValueError(
            f"the bounds of variable {name} differ in shape: lower {lower.shape}, upper "
            f"{upper.shape}{given}; give one number, or one for each element"
        )
    common = shapes.pop() if shapes else ()
    checks.fits(f"variable {name}", 64 * np.prod(common, dtype=float), "use fewer variables")
    lower, upper = (library.broadcast_to(bound, common) for bound in (lower, upper))
    if not traced:
        largest = float(np.finfo(float_dtype()).max) / 8
        finite = (np.abs(lower) <= largest) & (np.abs(upper) <= largest)
        _refuse(name, ~finite, f"needs finite bounds within ±{largest:.0e}", lower, upper)
        _refuse(name, lower > upper, "has its lower bound above its upper bound", lower, upper)
    return lower, upper


def _round_inward(lower: Any, upper: Any) -> tuple[Any, Any]:
    """float32(0.1) exceeds 0.1, so rounding to the nearest would let points leave the bounds."""
    low, high = lower.astype(float_dtype()), upper.astype(float_dtype())
    inner_low = np.where(low < lower, np.nextafter(low, high), low)
    inner_high = np.where(high > upper, np.nextafter(high, low), high)
    room = inner_low <= inner_high
    return np.where(room, inner_low, low), np.where(room, inner_high, high)


def _largest_exact_integer() -> int:
    # Variation works half a step beyond integer bounds, and bit codes hold at most 30 bits.
    return 2**23 if float_dtype() == np.float32 else 2**29 - 1


class Real(Struct):
    """Real numbers from `lower` to `upper`, each one number or an array.

    `shape` repeats single bounds. With `log`, the search is uniform in the logarithm.
    """

    lower: Any
    upper: Any
    shape: Any = static(default=None, kw_only=True)
    log: bool = static(default=False, kw_only=True)

    def _checked(self, name: str) -> "Real":
        lower, upper = _bounds(name, self.lower, self.upper, self.shape)
        log = checks.flag(f"log of variable {name}", self.log)
        if not is_traced((lower, upper)):
            if log:
                tiny = np.finfo(float_dtype()).tiny
                _refuse(name, lower < tiny, "needs positive bounds for log=True", lower, upper)
            lower, upper = _round_inward(lower, upper)
        return replace(self, lower=lower, upper=upper, shape=lower.shape, log=log)


class Integer(Struct):
    """Whole numbers from `lower` to `upper`, both included."""

    lower: Any
    upper: Any
    shape: Any = static(default=None, kw_only=True)

    def _checked(self, name: str) -> "Integer":
        lower, upper = _bounds(name, self.lower, self.upper, self.shape)
        if not is_traced((lower, upper)):
            _refuse(name, (lower % 1 != 0) | (upper % 1 != 0), "needs whole bounds", lower, upper)
            limit = _largest_exact_integer()
            hint = "; jax_enable_x64 raises it" if float_dtype() == np.float32 else ""
            too_large = np.maximum(np.abs(lower), np.abs(upper)) > limit
            _refuse(name, too_large, f"is beyond the limit of ±{limit:,}{hint}", lower, upper)
            lower, upper = lower.astype(float_dtype()), upper.astype(float_dtype())
        return replace(self, lower=lower, upper=upper, shape=lower.shape)


class Options(tuple[Any, ...]):
    """A choice's options. Unlike in a tuple, 1, 1.0 and True differ, and lists are allowed."""

    def _key(self) -> tuple[Any, ...]:
        return tuple((type(option), hashable(option)) for option in self)

    def __hash__(self) -> int:
        return hash(len(self))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Options) and self._key() == other._key())

    def __ne__(self, other: object) -> bool:
        return not self == other

    @property
    def numeric(self) -> bool:
        return all(isinstance(option, int | float) for option in self)

    def labels(self) -> Any:
        if self.numeric or all(isinstance(option, str) for option in self):
            return np.array(self)
        return np.fromiter(self, object, len(self))


class Choice(Struct):
    """One of several unordered options.

    A host function receives the option itself. A compiled function receives it if all options are
    numbers, and otherwise its index, because JAX has no strings. Results hold the options.
    """

    options: Any = static()
    shape: Any = static(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.options, str | set | frozenset) or not np.iterable(self.options):
            raise TypeError(f"Choice takes a list of options, got {self.options!r}")
        if is_traced(self.options):
            raise TypeError("Choice options cannot be traced; choose an index into params instead")
        given = self.options.tolist() if hasattr(self.options, "tolist") else self.options
        plain = (option.item() if isinstance(option, np.generic) else option for option in given)
        settle(self, options=Options(plain))

    def _checked(self, name: str) -> "Choice":
        if not self.options:
            raise ValueError(f"variable {name} has no options to choose from")
        if self.options.numeric and not np.all(np.isfinite(np.array(self.options, float))):
            raise ValueError(f"variable {name} has an option that is not finite")
        return replace(self, shape=_shape(name, self.shape))


Variable = Real | Integer | Choice
