"""The box that operators search in."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core import thresholds
from jmoga._core.arrays import float_dtype, iota
from jmoga._core.struct import Struct, static
from jmoga._core.types import AnyArray, HostArray, PyTree
from jmoga._problem.layout import Layout, flat_bounds, flat_start

_HALF_WINDOW = 2.0  # in scales; a uniform draw from the window then lies about one scale off


def order_of(keys: Array) -> Array:
    """The stable order of each row of n integers below 2**31 / n."""
    size = keys.shape[1]
    return lax.sort(keys * size + iota(size)[None], dimension=1) % size


def inverse(orders: Array) -> Array:
    """For each item of each row, its place."""
    places = jnp.broadcast_to(iota(orders.shape[1])[None], orders.shape)
    return (
        jnp.zeros_like(places)
        .at[iota(len(orders))[:, None], orders]
        .set(places, unique_indices=True)
    )


class Domain(Struct):
    """Bounds `(1, d)` of the flat rows, and the kind of each column.

    Operators move in search coordinates: the logarithm of a log-scaled variable, and for a discrete
    one an interval that gives every value an equal share. Unit coordinates map the search box to
    [0, 1]. For an unbounded variable that box is only a window around its `start`, which sets the
    size of steps, and which the search may leave.
    """

    lower: Array
    upper: Array
    layout: Layout = static()
    # Only a space with unbounded variables has these. The scale of any other variable is 0.
    start: Array | None = None
    scale: Array | None = None

    @classmethod
    def of(cls, space: PyTree) -> "Domain":
        lower, upper = flat_bounds(space, float_dtype())
        start_and_scale = [part[None] for part in flat_start(space, float_dtype()) or ()]
        return cls(lower[None], upper[None], Layout.of(space), *start_and_scale)

    @property
    def size(self) -> int:
        return self.layout.size

    def has(self, *kinds: str) -> bool:
        return any(slot.kind in kinds for slot in self.layout.slots)

    @property
    def is_combinatorial(self) -> bool:
        discrete = self.layout.columns("integer", "choice").sum()
        many = thresholds.COMBINATORIAL.reached_by(discrete) and discrete >= self.size / 4
        return bool(many or self.has("permutation"))

    def where(self, kinds: tuple[str, ...], yes: Any, no: Any) -> Any:
        """Picks by column; a space with none of these kinds compiles to nothing."""
        if not self.has(*kinds):
            return no
        return jnp.where(self.layout.columns(*kinds)[None], yes, no)

    def discrete(self, yes: Any, no: Any) -> Any:
        return self.where(("integer", "choice", "permutation"), yes, no)

    @property
    def has_start(self) -> bool:
        return self.start is not None

    def unbounded(self, yes: Any, no: Any) -> Any:
        return no if self.scale is None else jnp.where(self.scale > 0, yes, no)

    def boxed(self, low: Array, high: Array) -> "Domain":
        """With true bounds for the unbounded variables: one window's width around `low` to `high`.

        It serves methods that need a box. Each row may have bounds of its own.
        """
        if self.scale is None:
            return self
        margin = _HALF_WINDOW * self.scale
        lower = self.unbounded(jnp.maximum(low - margin, self.lower), self.lower)
        upper = self.unbounded(jnp.minimum(high + margin, self.upper), self.upper)
        return Domain(lower, upper, self.layout)

    def to_search(self, x: Array) -> Array:
        return self.where(("log",), jnp.log(self.where(("log",), x, 1.0)), x)

    def search_limits(self) -> tuple[Array, Array]:
        """The bounds in search coordinates."""
        return (
            self.discrete(self.lower - 0.5, self.to_search(self.lower)),
            self.discrete(self.upper + 0.5, self.to_search(self.upper)),
        )

    def search_box(self) -> tuple[Array, Array]:
        low, high = self.search_limits()
        if self.start is None or self.scale is None:
            return low, high
        half = _HALF_WINDOW * self.scale
        return self.unbounded(self.start - half, low), self.unbounded(self.start + half, high)

    def unit_limits(self) -> tuple[Any, Any]:
        """The bounds in unit coordinates."""
        if not self.has_start:
            return 0, 1
        low = self.to_unit(self.lower)
        high = self.to_unit(self.upper)
        return self.unbounded(low, 0), self.unbounded(high, 1)

    def usual_range(self) -> tuple[Any, Any]:
        """On the host, each variable's bounds, or its window if it is unbounded."""
        lower = np.asarray(self.lower[0], float)
        upper = np.asarray(self.upper[0], float)
        if self.start is None or self.scale is None:
            return lower, upper
        start = np.asarray(self.start[0], float)
        half = _HALF_WINDOW * np.asarray(self.scale[0])
        return np.where(half > 0, start - half, lower), np.where(half > 0, start + half, upper)

    def from_search(self, position: Array) -> Array:
        return self.clip(
            self.where(("log",), jnp.exp(self.where(("log",), position, 0.0)), position)
        )

    def to_unit(self, x: Array) -> Array:
        low, high = self.search_box()
        return (self.to_search(x) - low) / jnp.where(high > low, high - low, 1)

    def from_unit(self, unit: Array) -> Array:
        low, high = self.search_box()
        on_top = unit >= self.unit_limits()[1]
        return jnp.where(on_top, self.upper, self.from_search(low + unit * (high - low)))

    def holds(self, x: AnyArray) -> Any:
        """Which rows are within the bounds."""
        return ((x >= self.lower) & (x <= self.upper)).all(axis=1)

    def legal(self, x: Array) -> Array:
        """The nearest legal row. A permutation's values are replaced by their ranks."""
        x = self.clip(x)
        for columns in self.layout.orders():
            x = x.at[:, columns].set(
                inverse(order_of(x[:, columns].astype(jnp.int32))).astype(x.dtype)
            )
        return x

    def clip(self, x: Array) -> Array:
        """Each value legal by itself; NaN becomes the lower bound."""
        x = self.discrete(jnp.round(x), x)
        return jnp.where(x > self.upper, self.upper, jnp.where(x >= self.lower, x, self.lower))

    def _nearly_inside(self, x: HostArray) -> HostArray:
        """Rounding, ours or a spreadsheet's to 15 digits, moves a point on a bound just past it."""
        lower = np.asarray(self.lower)
        upper = np.asarray(self.upper)
        precision = max(1e-14, *(2 * float(np.finfo(part.dtype).eps) for part in (x, lower)))
        share = np.where(self.layout.columns("real", "log"), precision, 0)
        return (x >= lower - share * np.abs(lower)) & (x <= upper + share * np.abs(upper))

    def snapped(self, x: HostArray) -> HostArray:
        """On the host, with the values that are a rounding past a bound on it."""
        return np.where(self._nearly_inside(x), np.clip(x, self.lower, self.upper), x)

    def faults(
        self, x: HostArray, mask: HostArray, bounded: bool = True
    ) -> Iterator[tuple[int, int, str]]:
        """The row, column and fault of each illegal value in the masked rows, on the host.

        Unless `bounded`, a number may lie beyond its bounds.
        """
        lower = np.asarray(self.lower[0])
        upper = np.asarray(self.upper[0])
        inside = self._nearly_inside(x)
        if not bounded:
            inside |= np.isfinite(x) & self.layout.columns("real", "integer")
            inside |= np.isfinite(x) & self.layout.columns("log") & (x > 0)
        whole = self.layout.columns("real", "log") | (x == np.round(x))
        for row, column in np.argwhere(mask[:, None] & ~(inside & whole)):
            bounds = f"outside its bounds [{lower[column]:.7g}, {upper[column]:.7g}]"
            yield row, column, "not a whole number" if inside[row, column] else bounds
        for columns in self.layout.orders():
            items = x[:, columns]
            places = np.argsort(items, axis=1, kind="stable")
            repeats = np.diff(np.take_along_axis(items, places, axis=1), axis=1) == 0
            for row, place in np.argwhere(mask[:, None] & repeats):
                yield row, columns.start + places[row, place + 1], "in its order twice"
