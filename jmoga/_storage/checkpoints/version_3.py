"""The migration from format version 3, in which shares of the children followed survival."""

import re
from typing import Any

import numpy as np

# What version 4 has added or changed, with its value in a new run.
_FIRST_VALUES = {
    r"\.memory\['Centres'\]\.held$": False,
    r"^run\.relaxation\.began_infeasible$": False,
    r"\.memory\['Credit'\]$": 0.02,
    r"^run\.(steps\.rates|newton_rates)$": (0.0, 0.001),
}
_SURVIVAL = re.compile(r"^run\.(state|relaxation\.scout)\.(widest|worth)$")


def with_rates_of_progress(arrays: dict[str, Any], expected: Any) -> dict[str, Any]:
    """Rates of survival say nothing of progress, so each source begins as in a new run."""
    batch = arrays["run.generation"].shape
    arrays = {k: v for k, v in arrays.items() if not k.endswith(".memory['Centres'].failure")}
    for name, like in expected.items():
        for pattern, first in _FIRST_VALUES.items():
            if re.search(pattern, name):
                arrays[name] = np.full(batch + like.shape, first, like.dtype)
    return arrays


def with_survival_state(arrays: dict[str, Any], expected: Any) -> dict[str, Any]:
    """The default's widest ranges and its members' worth begin at 0; one generation sets both."""
    batch = arrays["run.generation"].shape
    new = {name: like for name, like in expected.items() if _SURVIVAL.match(name)}
    return {name: np.zeros(batch + like.shape, like.dtype) for name, like in new.items()} | arrays
