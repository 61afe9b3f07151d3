"""Which parts of an algorithm's settings are traced, and which belong to the compiled program.

Real numbers and arrays are traced. All else is static: whole numbers, flags, text and functions.
This is judged once, when the algorithm is made, since JAX later puts placeholders in their place.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core.struct import ByIdentity, hashable


def declared_types(annotation: Any) -> set[str]:
    """The names in a plain annotation or union, such as `float | None`, apart from None."""
    if isinstance(annotation, type):
        return {annotation.__name__}
    text = str(annotation).replace("typing.", "")
    for union in ("Optional[", "Union["):
        if text.startswith(union):
            text = text.removeprefix(union).removesuffix("]").replace(",", "|")
    return {name.strip() for name in text.split("|")} - {"None", "NoneType"}


def is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _is_static(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind in "OSU"
    return not isinstance(leaf, float | np.floating | jax.Array)


class Mixed(NamedTuple):
    """The form of a setting that has static leaves."""

    structure: Any
    is_static: tuple[bool, ...]

    @classmethod
    def of(cls, value: Any) -> "Mixed | None":
        leaves, structure = jax.tree.flatten(value)
        flags = tuple(map(_is_static, leaves))
        return cls(structure, flags) if any(flags) else None

    def parted(self, value: Any) -> tuple[list[Any], tuple[Any, ...]]:
        """Its traced leaves, and its static ones in a form that can be hashed."""
        pairs = list(zip(self.structure.flatten_up_to(value), self.is_static, strict=True))
        traced = [leaf for leaf, is_static in pairs if not is_static]
        return traced, tuple(hashable(leaf) for leaf, is_static in pairs if is_static)

    def joined(self, traced: list[Any], static: tuple[Any, ...]) -> Any:
        unwrapped = (leaf.value if isinstance(leaf, ByIdentity) else leaf for leaf in static)
        sources = {True: unwrapped, False: iter(traced)}
        return self.structure.unflatten([next(sources[flag]) for flag in self.is_static])
