"""A study's pictures: quality and time against the number of objectives, and convergence."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jmoga._core.files import replacing
from jmoga._core.grids import one_line

# {panel's title: {line's name: (x, and for each x the runs' values)}}
Panels = dict[str, dict[str, tuple[Any, Any]]]
_MARKERS = "osD^vP"


def _log_scale(ax: Any, ratio: float) -> None:
    """With plain numbers, and enough of them to read a range of less than two decades."""
    from matplotlib import ticker

    ax.set_yscale("log")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if ratio < 100 else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def _draw(
    ax: Any, lines: dict[str, tuple[Any, Any]], names: list[str], whole: bool
) -> dict[str, Any]:
    drawn, lowest = {}, []
    for name, (x, values) in lines.items():
        quartiles = [np.quantile(runs, (0.25, 0.5, 0.75), method="nearest") for runs in values]
        low, median, high = np.ma.masked_invalid(quartiles).T
        index = names.index(name)
        style = {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)]}
        (drawn[name],) = ax.plot(x, median, markersize=4, zorder=3 + (index == 0), **style)
        ax.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
        lowest += median.compressed().tolist()
    if lowest and min(lowest) > 0 and max(lowest) > 10 * min(lowest):
        _log_scale(ax, max(lowest) / min(lowest))
    if whole:
        ax.set_xticks(sorted({value for x, _ in lines.values() for value in x}))
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.grid(alpha=0.25)
    return drawn


def write(
    path: Path, panels: Panels, x_label: str, y_label: str, columns: int | None = None
) -> None:
    """Medians, in a band of the quartiles."""
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    columns = min(len(panels), columns or (3 if len(panels) <= 9 else 4))
    rows = math.ceil(len(panels) / columns)
    figure = Figure((max(3.3 * columns, 6), 2.5 * rows + 1), layout="constrained")
    handles: dict[str, Any] = {}
    for index, (title, lines) in enumerate(panels.items()):
        ax = figure.add_subplot(rows, columns, index + 1)
        handles |= _draw(ax, lines, names, x_label == "objectives")
        ax.set_title(one_line(title), fontsize=10, parse_math=False)
    figure.supxlabel(x_label, fontsize=11)
    figure.supylabel(y_label, fontsize=11)
    # A leading space keeps a name that starts with an underscore in the legend.
    labels = [f" {one_line(name)}".replace("$", r"\$") for name in names]
    place: dict[str, Any] = {
        "loc": "outside upper center",
        "ncols": min(len(names), 2 * columns),
        "frameon": False,
    }
    figure.legend([handles[name] for name in names], labels, **place)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100)
