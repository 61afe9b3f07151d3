"""The frozen dataclass pytree behind algorithms, problems and states."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax


def static(*, default: Any = dataclasses.MISSING, kw_only: Any = dataclasses.MISSING) -> Any:
    """A field that is part of the compiled program's identity, not one of its inputs."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


class ByIdentity:
    """Lets an unhashable function or label take part in a jit cache key."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and other.value is self.value


def hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return ByIdentity(value)
    return value


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Struct:
    """Subclasses become frozen dataclasses and pytrees.

    `jax.tree_util.register_dataclass` is avoided: on JAX 0.10.2, jit can run one class's program
    for another class with the same fields.
    """

    _traced: ClassVar[tuple[str, ...]]
    _static: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        cls._static = tuple(field.name for field in fields if field.metadata.get("static"))
        cls._traced = tuple(field.name for field in fields if field.name not in cls._static)
        jax.tree_util.register_pytree_with_keys(
            cls, cls._flatten_with_keys, cls._unflatten, cls._flatten
        )

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        value = vars(self).__getitem__
        statics = tuple(map(hashable, map(value, self._static))) if self._static else ()
        return list(map(value, self._traced)), statics

    def _flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children, statics = self._flatten()
        keys = map(jax.tree_util.GetAttrKey, self._traced)
        return list(zip(keys, children, strict=True)), statics

    @classmethod
    def _unflatten(cls, statics: tuple[Any, ...], children: Iterable[Any]) -> Self:
        # JAX rebuilds trees around placeholders, which the constructor's checks would refuse.
        new = object.__new__(cls)
        vars(new).update(zip(cls._traced, children, strict=True))
        for name, value in zip(cls._static, statics, strict=True):
            vars(new)[name] = value.value if isinstance(value, ByIdentity) else value
        return new


def fields_of(struct: Struct) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(struct).items()
        if name in struct._traced + struct._static
    }


def settle(struct: Struct, **values: Any) -> None:
    """Stores checked values from within `__post_init__`."""
    vars(struct).update(values)


S = TypeVar("S", bound=Struct)


def replace(struct: S, **changes: Any) -> S:
    """A copy with some fields changed, without the constructor's checks."""
    new = object.__new__(type(struct))
    vars(new).update(vars(struct), **changes)
    return new
