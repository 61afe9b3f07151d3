"""The name under which each array of a run is stored.

It is the array's path in the `Run`, but with the names that the parts had when they were first
released. So a field can be renamed at the cost of one line here, and of no migration.
"""

import re
from typing import Any

import jax

from jmoga._algorithms.default.indicator_ga import IndicatorState

_STORED_FIELDS = {
    "corrections": "steps",
    "rank_key": "grade",
    "relaxed_state": "scout",
    "scaled_violation": "standing",
    "widest_ranges": "widest",
}
# Only jmoga's own fields, and not a user's field or `aux` that happens to share a name.
_OWN_FIELD = re.compile(r"^run(\.(state|relaxation|scout|population|archive|starts))*$")


def _stored_name(path: Any, is_default: bool) -> str:
    name = "run"
    for key in path:
        field = getattr(key, "name", None)
        is_state = name.endswith(("state", "scout"))
        if field in _STORED_FIELDS and _OWN_FIELD.match(name) and (is_default or not is_state):
            name += f".{_STORED_FIELDS[field]}"
        else:
            name += jax.tree_util.keystr((key,))
    return name


def named(run: Any) -> dict[str, Any]:
    """The run's arrays by their stored names."""
    is_default = isinstance(getattr(run, "state", None), IndicatorState)
    return {_stored_name(path, is_default): leaf for path, leaf in jax.tree.leaves_with_path(run)}
