"""The results of a batch, and their summary."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoga._core.struct import static
from jmoga._engine.results.result import Result
from jmoga._problem.variables import Options


class Batch(Result):
    """What `minimize_batch` returns: a `Result` with leading axes.

    There is one axis for each name in the grid, and a last one for the runs. Index it for one run,
    as in `batch[1, 7].front()`.
    """

    _grid: tuple[tuple[str, Options], ...] = static()

    @property
    def grid(self) -> dict[str, list[Any]]:
        """The settings that were tried, by name."""
        return {name: list(values) for name, values in self._grid}

    def __repr__(self) -> str:
        return super().__repr__()  # the dataclass would otherwise print every array

    def _settings(self) -> dict[str, Any]:
        places = np.indices(self.shape)[-1 - len(self._grid) : -1]
        return {
            name: np.array([*map(str, values)])[place.ravel()]
            for (name, values), place in zip(self._grid, places, strict=True)
        }

    def summary(self, indicator: Callable[..., Any]) -> list[dict[str, Any]]:
        """Compares the settings by an indicator.

        Args:
            indicator: Called as `indicator(objectives, mask=mask)` on each run's feasible front,
                with all objectives minimised. It returns one number.

        Returns:
            A dict for each setting, for `pandas.DataFrame`: the setting, the number of `runs`, and
            the indicator's `median`, `lower_quartile` and `upper_quartile`.
        """
        self._require_concrete("summary()")
        points, on_front = jax.device_get((self._points, self.mask))
        mask = on_front & (points.violation == 0)
        values = [
            indicator(points.objectives[run], mask=mask[run]) for run in np.ndindex(self.shape)
        ]
        # An estimate comes with its standard error.
        values = [float(value[0] if isinstance(value, tuple) else value) for value in values]
        settings = itertools.product(*self.grid.values())
        by_setting = np.reshape(values, (-1, self.shape[-1]))
        return [
            {**dict(zip(self.grid, setting, strict=True)), "runs": len(runs), **quartiles(runs)}
            for setting, runs in zip(settings, by_setting, strict=True)
        ]


def quartiles(values: Any) -> dict[str, float]:
    """Interpolated, except next to an infinite value, which a run with no front has."""
    shares = (0.5, 0.25, 0.75)
    with np.errstate(invalid="ignore"):
        smooth = np.quantile(values, shares)
    found = np.where(np.isnan(smooth), np.quantile(values, shares, method="higher"), smooth)
    return dict(zip(("median", "lower_quartile", "upper_quartile"), found.tolist(), strict=True))
