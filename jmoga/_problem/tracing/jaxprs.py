"""Reads JAX's traces, in each of the forms that its versions and settings give them."""

from collections.abc import Iterator
from typing import Any

_RULES = {"CustomJVPTraced": "custom_jvp_call", "CustomVJPTraced": "custom_vjp_call"}


def is_jaxpr(value: Any) -> bool:
    return type(value).__name__ in ("Jaxpr", "ClosedJaxpr")


def opened(jaxpr: Any) -> Any:
    """JAX 0.10 wraps a trace together with its constants; later versions have one class."""
    return jaxpr.jaxpr if type(jaxpr).__name__ == "ClosedJaxpr" else jaxpr


def described(step: Any) -> tuple[str, dict[str, Any]]:
    """An operation's name and settings. Custom derivatives are left out: they change no value."""
    name = step.primitive.name
    settings = step.params
    inner = step.params.get("_prim")
    if type(inner).__module__.startswith(
        "jax."
    ):  # with `jax_scan3` and its kin, made for each call
        name = _RULES.get(type(inner).__name__, type(inner).__name__)
        settings = inner.params
    if name.startswith(("custom_jvp", "custom_vjp")):
        if "traced" in settings:
            return name, {"call": settings["traced"].jaxpr}
        return name, {"call": settings.get("call_jaxpr", settings)}
    return name, settings


def steps(jaxpr: Any) -> Iterator[tuple[str, Any]]:
    """Every operation at any depth, with its name."""
    for step in jaxpr.eqns:
        yield from with_inner_steps(step)


def with_inner_steps(step: Any) -> Iterator[tuple[str, Any]]:
    name, settings = described(step)
    yield name, step
    for value in settings.values():
        for inner in filter(is_jaxpr, value if isinstance(value, tuple) else (value,)):
            yield from steps(inner)


def uses(jaxpr: Any, *prefixes: str) -> bool:
    return any(name.startswith(prefixes) for name, _ in steps(jaxpr))
