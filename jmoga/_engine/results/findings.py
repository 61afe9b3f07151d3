"""What a result knows beyond its arrays."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np


def signature_of(x: Any, evaluations: Any) -> bytes:
    """Tells one run's arrays from another's, wherever they lie and in either precision."""
    with np.errstate(over="ignore"):
        return np.asarray(x, np.float32).tobytes() + np.asarray(evaluations, np.int64).tobytes()


@dataclasses.dataclass(frozen=True)
class Findings:
    """They ride along in a result's structure, so `jax.device_get` and the like keep them.

    All compare as equal, or results could not be mapped over together. JAX may therefore put one
    result's findings with another's arrays, and so they count only where their `signature` fits.
    """

    signature: bytes = dataclasses.field(default=b"", compare=False)
    record: Callable[[], Any] | None = dataclasses.field(default=None, compare=False)  # every call
    broken: str = dataclasses.field(default="", compare=False)  # constraints that are missed
    reason: str = dataclasses.field(default="", compare=False)  # why the first call failed
    one_sided: str = dataclasses.field(default="", compare=False)  # an equality that kept its sign
    always_met: str = dataclasses.field(default="", compare=False)  # one that all first points met

    def __repr__(self) -> str:
        return "Findings()"
