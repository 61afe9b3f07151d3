"""Pictures of fronts and histories. It needs matplotlib: install jmoga's `plot` extra.

Each function draws on the axes given, or on a new figure, and returns the axes.
"""

from typing import Any

import numpy as np

from jmoga._core.types import ArrayLike, HostArray
from jmoga._engine.results.result import Result
from jmoga._engine.results.solutions import Solutions

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
except ImportError as error:
    raise ImportError("plots need matplotlib; install it with `pip install matplotlib`") from error

__all__ = ["front", "history", "parallel"]

_GREY = "0.72"


def _new_axes(**options: Any) -> Any:
    return plt.figure(figsize=(6.4, 4.8), layout="constrained").add_subplot(**options)


def _objectives(solutions: Any) -> tuple[Any, list[str], Any]:
    """Objectives, their names, and which rows are feasible."""
    if isinstance(solutions, Result):
        solutions = solutions.front()
    if isinstance(solutions, Solutions):
        # Two dollar signs would start a formula.
        names = [name.replace("$", r"\$") for name in solutions.objective_names]
        return solutions.objectives, names, solutions.feasible
    f = np.asarray(solutions, float)
    if f.ndim != 2 or f.shape[1] < 2:
        raise ValueError(f"give a result, solutions, or an (n, m) array, not the shape {f.shape}")
    return f, [f"f{i}" for i in range(f.shape[1])], np.ones(len(f), bool)


def _reference(true_front: Any, n_objectives: int) -> Any:
    reference = np.empty((0, n_objectives)) if true_front is None else np.asarray(true_front, float)
    if reference.shape[1:] != (n_objectives,):
        raise ValueError(
            f"true_front must have {n_objectives} columns, got the shape {reference.shape}"
        )
    return reference


def _legend(ax: Any, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, **options)


def front(
    solutions: Result | Solutions | ArrayLike,
    *,
    true_front: ArrayLike | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Draws a front: a scatter for 2 or 3 objectives, and parallel coordinates for more.

    Infeasible points are red crosses.

    Args:
        solutions: A result, solutions, or an `(n, m)` array of objectives.
        true_front: Points to draw in grey behind them; by default none.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        label: The name in the legend; by default there is none.

    Returns:
        The axes.

    Raises:
        ValueError: If three objectives get axes without `projection="3d"`, or two get axes with it.
    """
    f, names, feasible = _objectives(solutions)
    m = f.shape[1]
    if m > 3:
        return parallel(solutions, true_front=true_front, ax=ax, label=label)
    axes = _new_axes(projection="3d" if m == 3 else None) if ax is None else ax
    _scatter(axes, f, names, feasible, true_front, label)
    return axes


def _scatter(
    ax: Any, f: HostArray, names: list[str], feasible: HostArray, true_front: Any, label: str | None
) -> None:
    m = f.shape[1]
    if (ax.name == "3d") != (m == 3):
        raise ValueError(
            f"{m} objectives need axes {'with' if m == 3 else 'without'} projection='3d'"
        )
    if m == 3:
        ax.view_init(elev=24, azim=40)
        ax.set_box_aspect(None, zoom=0.88)
        ax.computed_zorder = False
        ax.locator_params(nbins=4)
    reference = _reference(true_front, m)
    if len(reference):
        ax.scatter(*reference.T, s=5, color=_GREY, linewidths=0, zorder=1, label="true front")
        label = label or "found"
    if feasible.any():
        ax.scatter(*f[feasible].T, s=18, linewidths=0.4, edgecolors="white", zorder=2, label=label)
    if not feasible.all():
        ax.scatter(*f[~feasible].T, s=24, marker="x", color="tab:red", zorder=2, label="infeasible")
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    _legend(ax)


def parallel(
    solutions: Result | Solutions | ArrayLike,
    *,
    true_front: ArrayLike | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Draws parallel coordinates: a line for each solution, and each objective on its own range.

    Fronts that are drawn on the same axes share those ranges, and get a colour each.

    Args:
        solutions: A result, solutions, or an `(n, m)` array of objectives.
        true_front: Points to draw in grey behind them; by default none.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        label: The name in the legend; by default there is none.

    Returns:
        The axes.
    """
    f, names, feasible = _objectives(solutions)
    ax = _new_axes() if ax is None else ax
    reference = _reference(true_front, f.shape[1])
    # What `ax.clear()` has removed is forgotten.
    drawn = [pair for pair in vars(ax).get("_jmoga_lines", []) if pair[0] in ax.collections]
    if drawn and drawn[0][1].shape[1] != f.shape[1]:
        raise ValueError(f"these axes show {drawn[0][1].shape[1]} objectives, not {f.shape[1]}")
    colour = f"C{sum(lines.get_gid() == 'front' for lines, _ in drawn)}"
    opacity = float(np.clip(30 / max(len(f), 1), 0.15, 0.9))
    label = label or ("found" if len(reference) else None)
    for rows, style in (
        (reference, {"color": "0.85", "label": "true front", "zorder": 1}),
        (f[feasible], {"color": colour, "alpha": opacity, "label": label, "gid": "front"}),
        (f[~feasible], {"color": "tab:red", "linestyles": "dashed", "label": "infeasible"}),
    ):
        if len(rows):
            drawn.append((ax.add_collection(LineCollection([], linewidths=0.9, **style)), rows))
    vars(ax)["_jmoga_lines"] = drawn

    every = np.concatenate([f[:0], *(rows for _, rows in drawn)])
    place = np.arange(f.shape[1])
    low, high = (every.min(axis=0), every.max(axis=0)) if len(every) else (0 * place, 0 * place)
    for lines, rows in drawn:
        heights = np.where(high > low, (rows - low) / np.where(high > low, high - low, 1), 0.5)
        lines.set_segments(np.stack(np.broadcast_arrays(place, heights), axis=-1))
    _draw_scales(ax, names, low, high)
    _legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)
    return ax


def _draw_scales(ax: Any, names: list[str], low: HostArray, high: HostArray) -> None:
    for old in [artist for artist in (*ax.texts, *ax.lines) if artist.get_gid() == "scale"]:
        old.remove()
    place = np.arange(len(names))
    crowded = len(names) > 10
    text = {"ha": "center", "fontsize": 8, "rotation": 90 if crowded else 0, "gid": "scale"}
    for x, bottom, top in zip(place, low, high, strict=True):
        ax.plot([x, x], [0, 1], color="0.3", linewidth=0.8, gid="scale")
        ax.text(x, -0.02, f"{bottom:.3g}", va="top", **text)
        ax.text(x, 1.02, f"{top:.3g}", va="bottom", **text)
    margin = 0.2 if crowded else 0.07
    ax.set(xlim=(-0.3, len(place) - 0.7), ylim=(-margin, 1 + margin), yticks=[], frame_on=False)
    ax.set_xticks(place, names, rotation=90 if crowded else 0)
    ax.tick_params(length=0)


def history(
    result: Result, name: str | None = None, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Draws a recorded indicator by generation.

    For a batch it draws the median, inside a band of the quartiles. A run that stopped early keeps
    its last value.

    Args:
        result: A result, or one setting of a batch, from a run with `history`.
        name: The indicator's name. It may be left out if there is only one.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        label: The name in the legend; by default there is none.

    Returns:
        The axes.

    Raises:
        ValueError: If the run has no such history.
    """
    if name is None and len(result.history) == 1:
        name = next(iter(result.history))
    if name is None or name not in result.history:
        raise ValueError(
            f"name one of the run's histories, {list(result.history)}; see minimize(history=)"
        )
    values = np.asarray(result.history[name])
    if len(result.shape) > 1 or values.ndim != len(result.shape) + 1:
        raise ValueError("plot one number per generation, for one setting; index a grid first")
    values = np.atleast_2d(values)
    ends = np.atleast_1d(result.generations)
    generation = np.arange(1, ends.max() + 1)
    values = np.take_along_axis(values, np.minimum(generation, ends[:, None]) - 1, axis=1)
    bands = np.quantile(values, (0.25, 0.5, 0.75), axis=0, method="nearest")
    low, median, high = np.ma.masked_invalid(bands)
    ax = _new_axes() if ax is None else ax
    (line,) = ax.plot(generation, median, label=label)
    if result.shape:
        ax.fill_between(generation, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="generation", ylabel=name)
    _legend(ax)
    return ax
