"""Labels and the structure of pytrees as JSON, which no class is needed to read back."""

import collections
import functools
import re
from typing import Any

import jax
import numpy as np

from jmoga._core.arrays import raw


def text_of(value: Any) -> str:
    """Without the address, which differs between processes."""
    return value if type(value) is str else re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def encoded(value: Any) -> Any:
    """Numbers, text, arrays and containers of them stay as they are. Other objects become text."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if (
        isinstance(value, np.ndarray | np.generic | jax.Array)
        and np.asarray(raw(value)).dtype.kind in "biufU"
    ):
        array = np.asarray(raw(value))
        return {"array": array.tolist(), "dtype": array.dtype.str}
    if type(value) in (list, tuple) or hasattr(value, "_fields"):
        return {"list" if isinstance(value, list) else "tuple": list(map(encoded, value))}
    if type(value) is dict:
        return {"dict": [[encoded(key), encoded(item)] for key, item in value.items()]}
    return text_of(value)


def decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"], value["dtype"])[()]
    if "dict" in value:
        return {decoded(key): decoded(item) for key, item in value["dict"]}
    return (
        list(map(decoded, value["list"]))
        if "list" in value
        else tuple(map(decoded, value["tuple"]))
    )


def of_structure(structure: Any) -> Any:
    """A user's own kind of node, such as a dataclass, becomes an ordered dict of its children."""
    return _outline(structure.unflatten([0] * structure.num_leaves))


def _outline(node: Any) -> Any:
    if node is None or type(node) is int:
        return node
    pairs = jax.tree.leaves_with_path(node, is_leaf=_below(node))
    children = [_outline(child) for _, child in pairs]
    if hasattr(node, "_fields"):
        return {"record": type(node).__name__, "keys": list(node._fields), "children": children}
    if type(node) in (list, tuple):
        return {"kind": type(node).__name__, "children": children}
    keys = [
        encoded(path[0].key)
        if isinstance(path[0], jax.tree_util.DictKey)
        else jax.tree_util.keystr(path, simple=True)
        for path, _ in pairs
    ]
    plain = type(node) is dict and all(type(key) in (int, str) for key in node)
    return {"kind": "dict" if plain else "ordered", "keys": keys, "children": children}


def _below(root: Any) -> Any:
    return lambda node: node is not root


def to_structure(outline: Any) -> Any:
    return jax.tree.structure(_example(outline))


def _example(outline: Any) -> Any:
    if not isinstance(outline, dict):
        return outline
    children = list(map(_example, outline["children"]))
    if "record" in outline:
        return _record(outline["record"], tuple(outline["keys"]))(*children)
    if "keys" not in outline:
        return children if outline["kind"] == "list" else tuple(children)
    kind = dict if outline["kind"] == "dict" else collections.OrderedDict
    return kind(zip(map(decoded, outline["keys"]), children, strict=True))


@functools.cache
def _record(name: str, fields: tuple[str, ...]) -> Any:
    return collections.namedtuple(name, fields, rename=True)
