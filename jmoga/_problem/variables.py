"""Real, Integer, Choice and Permutation: the leaves of a search space.

They are checked when a `Problem` is built, because only then do they have names.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jmoga._core import checks, hardware
from jmoga._core.arrays import is_traced
from jmoga._core.struct import Struct, hashable, replace, settle, static
from jmoga._core.types import ArrayLike, HostArray
from jmoga._core.warning_kinds import PrecisionWarning

Shape = tuple[int, ...]
MAX_ORDER = 40_000  # an item and its place must fit one int32
_FARTHEST = 1e6  # scales from its start that an unbounded variable may go


def element_name(name: str, index: Sequence[int]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if len(index) else name


def _shape(name: str, shape: Any) -> Shape:
    sizes = shape if isinstance(shape, tuple | list) else (shape,)
    return tuple(checks.whole(f"the shape of variable {name}", size) for size in sizes)


def _refuse(name: str, bad: Any, reason: str, lower: HostArray, upper: HostArray) -> None:
    if np.any(bad):
        index = tuple(np.argwhere(bad)[0])
        raise ValueError(
            f"variable {element_name(name, index)} {reason}: "
            f"lower {lower[index]:.12g}, upper {upper[index]:.12g}"
        )


def _bounds(name: str, lower: Any, upper: Any, shape: Any, dtype: DTypeLike) -> tuple[Any, Any]:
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
    size = 64 * np.prod(common, dtype=float)
    checks.fits(f"variable {name}", size, "use fewer variables", hardware.host_memory())
    lower, upper = (library.broadcast_to(bound, common) for bound in (lower, upper))
    if not traced:
        largest = float(np.finfo(dtype).max) / 8
        finite = (np.abs(lower) <= largest) & (np.abs(upper) <= largest)
        _refuse(name, ~finite, f"needs finite bounds within ±{largest:.0e}", lower, upper)
        _refuse(name, lower > upper, "has its lower bound above its upper bound", lower, upper)
    return lower, upper


def round_inward(lower: HostArray, upper: HostArray, dtype: DTypeLike) -> tuple[Any, Any]:
    """float32(0.1) exceeds 0.1, so rounding to the nearest would let points leave the bounds."""
    low = lower.astype(dtype)
    high = upper.astype(dtype)
    inner_low = np.where(low < lower, np.nextafter(low, high), low)
    inner_high = np.where(high > upper, np.nextafter(high, low), high)
    room = inner_low <= inner_high
    return np.where(room, inner_low, low), np.where(room, inner_high, high)


def _warn_if_coarse(name: str, lower: Any, upper: Any, dtype: DTypeLike) -> None:
    step = np.maximum(np.abs(lower), np.abs(upper)) * np.finfo(dtype).eps
    coarse = (dtype == np.float32) & (upper > lower) & (upper - lower < 100 * step)
    if np.any(coarse):
        index = np.argwhere(coarse)[0]
        checks.warn(
            f"variable {element_name(name, index)} has few float32 values between its bounds; "
            "subtract an offset from it, turn on jax_enable_x64, or pass host=True",
            PrecisionWarning,
        )


class Real(Struct):
    """A real variable, or an array of them, between two bounds.

    Args:
        lower: The least value: one number, or an array with one for each element. It must be
            finite.
        upper: The greatest value, likewise.
        shape: The shape of the array, where the bounds are single numbers. By default it is the
            shape of the bounds.
        log: Search evenly in the logarithm, as suits a learning rate. The bounds must then be
            positive. Off by default.

    Example:
        >>> import jmoga
        >>> space = {"weights": jmoga.Real(-1, 1, shape=10), "rate": jmoga.Real(1e-5, 1, log=True)}
    """

    lower: ArrayLike
    upper: ArrayLike
    shape: int | Sequence[int] | None = static(default=None, kw_only=True)
    log: bool = static(default=False, kw_only=True)

    def _checked(self, name: str, dtype: DTypeLike) -> "Real":
        lower, upper = _bounds(name, self.lower, self.upper, self.shape, dtype)
        log = checks.flag(f"log of variable {name}", self.log)
        if not is_traced((lower, upper)):
            if log:
                tiny = np.finfo(dtype).tiny
                _refuse(name, lower < tiny, "needs positive bounds for log=True", lower, upper)
            _warn_if_coarse(name, lower, upper, dtype)
            lower, upper = round_inward(lower, upper, dtype)
        return replace(self, lower=lower, upper=upper, shape=lower.shape, log=log)


class Unbounded(Struct):
    """Real numbers that begin at `start`, with steps of about `scale`; see `around`."""

    start: Any
    scale: Any

    @property
    def shape(self) -> Shape:
        return tuple(self.start.shape)

    @property
    def lower(self) -> Any:
        return self.start - _FARTHEST * self.scale

    @property
    def upper(self) -> Any:
        return self.start + _FARTHEST * self.scale

    def _checked(self, name: str, dtype: DTypeLike) -> "Unbounded":
        if not is_traced(self):
            _bounds(name, self.lower, self.upper, None, dtype)
            _warn_if_coarse(name, self.start - self.scale, self.start + self.scale, dtype)
        return self


class Integer(Struct):
    """A whole-number variable, or an array of them. `Integer(0, 1, shape=n)` is n yes/no variables.

    Args:
        lower: The least value: one number, or an array with one for each element.
        upper: The greatest value, which is included.
        shape: The shape of the array, where the bounds are single numbers. By default it is the
            shape of the bounds.
    """

    lower: ArrayLike
    upper: ArrayLike
    shape: int | Sequence[int] | None = static(default=None, kw_only=True)

    def _checked(self, name: str, dtype: DTypeLike) -> "Integer":
        lower, upper = _bounds(name, self.lower, self.upper, self.shape, dtype)
        if not is_traced((lower, upper)):
            _refuse(name, (lower % 1 != 0) | (upper % 1 != 0), "needs whole bounds", lower, upper)
            # Variation works half a step beyond integer bounds.
            limit = 2**23 if dtype == np.float32 else 2**51
            hint = "; jax_enable_x64 or host=True raises it" if dtype == np.float32 else ""
            too_large = np.maximum(np.abs(lower), np.abs(upper)) > limit
            _refuse(name, too_large, f"is beyond the limit of ±{limit:,}{hint}", lower, upper)
            lower = lower.astype(dtype)
            upper = upper.astype(dtype)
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
        """An array of the options themselves: of objects, unless NumPy has their one type."""
        kinds = set(map(type, self))
        if len(kinds) == 1 and kinds <= {bool, int, float, str}:
            plain = np.array(self)
            if Options(plain.tolist()) == self:
                return plain
        objects = np.fromiter(self, object, len(self))
        return objects.view(MixedNumbers) if self.numeric else objects


class MixedNumbers(np.ndarray[Any, Any]):
    """Numbers that each keep their own type, such as 1 and 0.5. In arithmetic they are floats."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        floats = (np.asarray(x, float) if isinstance(x, MixedNumbers) else x for x in inputs)
        return getattr(ufunc, method)(*floats, **options)


def _contents(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _contents(item)
    else:
        yield value


class Choice(Struct):
    """A variable that is one of several unordered options, or an array of such variables.

    A host function receives the option itself. A compiled function receives it if all options are
    numbers, and otherwise its index, because JAX has no strings. Results hold the options.

    Args:
        options: A list of any values, such as `["steel", "brass"]`.
        shape: The shape of the array. By default it is a single variable.

    Raises:
        TypeError: If `options` is a text, a set, or traced.
    """

    options: Iterable[Any] = static()
    shape: int | Sequence[int] = static(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.options, str | set | frozenset) or not np.iterable(self.options):
            raise TypeError(f"Choice takes a list of options, got {self.options!r}")
        if is_traced(self.options):
            raise TypeError("Choice options cannot be traced; choose an index into params instead")
        given = self.options.tolist() if hasattr(self.options, "tolist") else self.options
        plain = (option.item() if isinstance(option, np.generic) else option for option in given)
        settle(self, options=Options(plain))

    def _checked(self, name: str, dtype: DTypeLike) -> "Choice":
        if not self.options:
            raise ValueError(f"variable {name} has no options to choose from")
        inner = _contents(self.options)
        if any(isinstance(leaf, Variable) for leaf in inner):
            raise TypeError(
                f"an option of variable {name} holds a variable, which would not be searched; put "
                "all variables side by side, with a `repair` that resets those that the option "
                'does not use (see "Variables that only some choices use" in the guide)'
            )
        if Options(self.options).numeric and not np.all(np.isfinite(np.array(self.options, float))):
            raise ValueError(f"variable {name} has an option that is not finite")
        return replace(self, shape=_shape(name, self.shape))


class Permutation(Struct):
    """A variable that is an order of the numbers 0 to `n - 1`. The function gets `n` integers.

    Args:
        n: The number of items, up to 40,000.
    """

    n: int = static()

    @property
    def shape(self) -> Shape:
        """The shape of the array that the function gets: `(n,)`."""
        return (self.n,)

    def _checked(self, name: str, dtype: DTypeLike) -> "Permutation":
        return replace(self, n=checks.whole(f"n of variable {name}", self.n, 1, MAX_ORDER))


Variable = Real | Unbounded | Integer | Choice | Permutation
