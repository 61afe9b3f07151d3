"""The migration from format version 3, in which shares of the children followed survival."""

import re
from typing import Any

import numpy as np

from jmoga._breeding.credit import FIRST_RATE
from jmoga._stages.stepped_share import FIRST_RATES

_FIRST_VALUES = {
    r"\.memory\['Centres'\]\.held$": False,
    r"\.memory\['Credit'\]$": FIRST_RATE,
    r"^run\.(steps\.rates|newton_rates)$": FIRST_RATES,
}


def with_rates_of_progress(arrays: dict[str, Any], expected: Any) -> dict[str, Any]:
    """Rates of survival say nothing of progress, so each source begins as in a new run."""
    batch = arrays["run.generation"].shape
    arrays = {k: v for k, v in arrays.items() if not k.endswith(".memory['Centres'].failure")}
    for name, like in expected.items():
        for pattern, first in _FIRST_VALUES.items():
            if re.search(pattern, name):
                arrays[name] = np.full(batch + like.shape, first, like.dtype)
    return arrays
