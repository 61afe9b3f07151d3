"""Draws a study's pictures with matplotlib, each as PNG and as PDF."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jmoga._core.files import replacing
from jmoga._core.grids import one_line
from jmoga._core.types import HostArray

_MARKERS = "osD^vP"
_REFERENCE_LINES = 150
_GREY = "0.82"


class Point(NamedTuple):
    panel: str
    algorithm: str
    x: Any  # a number, or the algorithm's name where no size varies
    median: float
    lower_quartile: float
    upper_quartile: float


def _plain(text: str) -> str:
    """Two dollar signs would start a formula."""
    return one_line(text).replace("$", r"\$")


def _new_figure(n_panels: int, most_columns: int) -> tuple[Any, int, int]:
    from matplotlib.figure import Figure

    columns = min(n_panels, most_columns)
    rows = math.ceil(n_panels / columns)
    return Figure((max(3.3 * columns, 6), 2.5 * rows + 1), layout="constrained"), rows, columns


def _save(figure: Any, stem: Path) -> None:
    import matplotlib

    with replacing(stem.with_suffix(".png")) as file:
        figure.savefig(file, format="png", dpi=100)
    figure.set_layout_engine("none")  # the layout takes most of the time, and is done
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with replacing(stem.with_suffix(".pdf")) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf")


def _spans_a_decade(values: Any) -> bool:
    return bool(len(values) and min(values) > 0 and max(values) >= 10 * min(values))


def _log_scale(ax: Any, ratio: float) -> None:
    """With plain numbers, and enough of them to read a range of less than two decades."""
    from matplotlib import ticker

    ax.set_yscale("log")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if ratio < 100 else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def _label_x(ax: Any, values: list[Any], names: list[str], x_label: str) -> None:
    if x_label == "algorithm":
        ax.set_xticks(range(len(names)), map(_plain, names), rotation=30, ha="right")
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif x_label == "evaluations":
        ax.locator_params(axis="x", nbins=4)
    else:
        if _spans_a_decade(values):
            ax.set_xscale("log")
            ax.set_xticks([], minor=True)
        ax.set_xticks(values, [f"{value:,}" for value in values])


def _draw(ax: Any, points: list[Point], names: list[str], x_label: str) -> dict[str, Any]:
    drawn = {}
    for index, name in enumerate(names):
        own = sorted((p for p in points if p.algorithm == name), key=lambda point: point.x)
        if not own:
            continue
        x = [index] if x_label == "algorithm" else [point.x for point in own]
        median, low, high = np.ma.masked_invalid([point[3:] for point in own]).T
        style = {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)]}
        (drawn[name],) = ax.plot(x, median, markersize=4, zorder=3 + (index == 0), **style)
        if len(x) == 1:
            ax.vlines(x, low, high, color=style["color"], alpha=0.5, linewidth=3)
        else:
            ax.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    medians = [point.median for point in points if np.isfinite(point.median)]
    if _spans_a_decade(medians):
        _log_scale(ax, max(medians) / min(medians))
    _label_x(ax, sorted({point.x for point in points}), names, x_label)
    ax.grid(alpha=0.25)
    return drawn


def curves(stem: Path, points: list[Point], x_label: str, y_label: str) -> None:
    """Medians, in a band of the quartiles."""
    names = list(dict.fromkeys(point.algorithm for point in points))
    titles = list(dict.fromkeys(point.panel for point in points))
    figure, rows, columns = _new_figure(len(titles), 3 if len(titles) % 3 == 0 else 4)
    handles: dict[str, Any] = {}
    for index, title in enumerate(titles):
        ax = figure.add_subplot(rows, columns, index + 1)
        handles |= _draw(ax, [point for point in points if point.panel == title], names, x_label)
        ax.set_title(_plain(title), fontsize=10)
    figure.supylabel(y_label, fontsize=11)
    if x_label != "algorithm":
        figure.supxlabel(x_label, fontsize=11)
        # A leading space keeps a name that starts with an underscore in the legend.
        labels = [f" {_plain(name)}" for name in names]
        place = {"loc": "outside upper center", "ncols": min(len(names), 2 * columns)}
        figure.legend([handles[name] for name in names], labels, frameon=False, **place)
    _save(figure, stem)


def _as_lines(ax: Any, rows: HostArray, **style: Any) -> None:
    from matplotlib.collections import LineCollection

    places = np.broadcast_to(np.arange(rows.shape[1]), rows.shape)
    ax.add_collection(
        LineCollection(list(np.stack([places, rows], axis=-1)), linewidths=0.6, **style)
    )


def side_by_side(
    stem: Path, title: str, fronts: dict[str, Any], reference: HostArray, names: list[str]
) -> None:
    """On shared axes, with the reference in grey. From three objectives on, a point is a line."""
    figure, rows, columns = _new_figure(len(fronts), 4)
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    low, span = (reference.min(0), np.ptp(reference, axis=0)) if len(reference) else (0, 1)
    span = np.where(span > 0, span, 1)
    few = reference[:: max(len(reference) // _REFERENCE_LINES, 1)]
    for index, (ax, (name, front)) in enumerate(zip(axes, fronts.items(), strict=False)):
        ax.set_title(_plain(name), fontsize=10)
        if len(names) == 2:
            ax.scatter(*reference.T, s=4, color=_GREY, linewidths=0)
            ax.scatter(*front.T, s=10, color=f"C{index % 10}", linewidths=0)
            continue
        _as_lines(ax, (few - low) / span, color=_GREY)
        _as_lines(ax, (front - low) / span, color=f"C{index % 10}", alpha=0.5)
        ax.autoscale()
        ticks = range(0, len(names), math.ceil(len(names) / 8))
        ax.set_xticks(ticks, [_plain(names[tick]) for tick in ticks])
    if len(names) > 2 and axes[0].get_ylim()[1] > 3:  # far points would flatten all the others
        axes[0].set_yscale("symlog", linthresh=1, linscale=3)
        axes[0].set_ylim(bottom=-0.05)
    for ax in axes[len(fronts) :]:
        ax.remove()
    figure.suptitle(_plain(title), fontsize=11)
    figure.supxlabel(_plain(names[0]) if len(names) == 2 else "objective", fontsize=11)
    figure.supylabel(
        _plain(names[1]) if len(names) == 2 else "on the reference's range", fontsize=11
    )
    _save(figure, stem)
