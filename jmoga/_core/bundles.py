"""Named arrays with a JSON header, as one `.npz` file that opens without pickle."""

import json
import zipfile
from typing import Any

import jax.numpy as jnp
import numpy as np

from jmoga._core.files import PathLike, replacing
from jmoga._core.version import __version__


def write(
    path: PathLike, header: dict[str, Any], arrays: dict[str, Any], elsewhere: bool = False
) -> None:
    """A type that NumPy lacks, such as bfloat16, is stored as its bits and named in the header."""
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    foreign = {
        name: array.dtype.name for name, array in arrays.items() if array.dtype.isbuiltin == 2
    }
    arrays |= {name: arrays[name].view(f"u{arrays[name].itemsize}") for name in foreign}
    text = np.array(json.dumps({**header, "dtypes": foreign, "written_by": f"jmoga {__version__}"}))
    with replacing(path, elsewhere) as file:
        np.savez(file, allow_pickle=False, header=text, **arrays)


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """A damaged file raises any of a dozen errors, from zipfile, NumPy or json."""
    with open(path, "rb") as file:
        with zipfile.ZipFile(file) as packed:
            if packed.testzip() is not None:
                raise zipfile.BadZipFile("a checksum is wrong")
        file.seek(0)
        arrays = dict(np.load(file, allow_pickle=False))
    header = json.loads(str(arrays.pop("header")))
    for name, dtype in header.get("dtypes", {}).items():
        arrays[name] = arrays[name].view(jnp.dtype(dtype))
    return header, arrays
