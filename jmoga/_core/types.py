"""The types in public signatures. A `jax.Array` in one means that the value may be traced."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
import numpy.typing as npt

ArrayLike: TypeAlias = npt.ArrayLike
HostArray: TypeAlias = npt.NDArray[Any]
AnyArray: TypeAlias = jax.Array | HostArray
Number: TypeAlias = float | np.number[Any] | jax.Array
Count: TypeAlias = int | np.integer[Any] | jax.Array
KeyLike: TypeAlias = int | np.integer[Any] | jax.Array | npt.NDArray[np.integer[Any]]
Flags: TypeAlias = bool | Sequence[bool] | npt.NDArray[np.bool_]
Indicators: TypeAlias = Mapping[str, Callable[..., Any]]
PyTree: TypeAlias = Any  # nested containers, which a type checker cannot describe
