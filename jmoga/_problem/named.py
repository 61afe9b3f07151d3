"""Reads anything that has names as a mapping: for outputs, known points and start points."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def labels_of(value: Any) -> tuple[str, ...] | None:
    """Of a named tuple, a structured array, a Series or a DataFrame; None for anything else."""
    if isinstance(value, np.ndarray | np.void):
        return value.dtype.names  # type: ignore[no-any-return]
    if isinstance(value, tuple):
        return getattr(value, "_fields", None)
    if not hasattr(value, "to_numpy"):
        return None
    labels = tuple(getattr(value, "columns", getattr(value, "index", ())))
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def as_mapping(value: Any) -> Mapping[Any, Any] | None:
    """Its items or columns by name. A list of such records gives a column for each name."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, list) and value:
        records = [None if isinstance(each, list) else as_mapping(each) for each in value]
        if any(each is None or each.keys() != records[0].keys() for each in records):  # type: ignore[union-attr]
            return None
        return {name: [each[name] for each in records] for name in records[0]}  # type: ignore[index,union-attr]
    labels = labels_of(value)
    if labels is None:
        return None
    if len(set(labels)) < len(labels):
        raise ValueError(f"the names {list(labels)} must differ from each other")
    if isinstance(value, tuple):
        return dict(zip(labels, value, strict=True))
    items = {label: value[label] for label in labels}
    return {k: v.to_numpy() if hasattr(v, "to_numpy") else v for k, v in items.items()}
