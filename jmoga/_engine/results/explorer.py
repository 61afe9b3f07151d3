"""Solutions as one HTML file: plotly's parallel coordinates, linked to a table."""

import json
import math
from importlib import resources
from typing import Any

import numpy as np

from jmoga._core import files
from jmoga._core.grids import one_line

_USUAL_AXES = 24  # more only if there are more objectives
_MOST_AXES = 60  # that plotly draws
_MOST_COLUMNS = 200


def library() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise ImportError(
            "an HTML page needs plotly; install it with `pip install plotly`"
        ) from error
    return str(get_plotlyjs())


def _column(name: str, values: Any) -> dict[str, Any]:
    """Whatever is no number, or would lose digits as one, is a label. NaN leaves a gap."""
    whole = values.dtype.kind in "iu" and np.all(np.abs(values.astype(float)) < 2**53)
    if whole or (values.dtype.kind == "f" and np.isfinite(values).any()):
        numbers = values if whole else values.astype(str).astype(float)  # float32's own digits
        listed = [value if math.isfinite(value) else None for value in numbers.tolist()]
        return {"name": one_line(name), "values": listed}
    texts = [*map(one_line, values)]
    codes = {label: code for code, label in enumerate(dict.fromkeys(texts))}
    return {"name": one_line(name), "values": [*map(codes.get, texts)], "labels": [*codes]}


def write(path: Any, title: str, table: dict[str, Any], kept: Any, n_objectives: int) -> None:
    """The `kept` rows of a table whose objectives come first."""
    columns = [_column(name, values[kept]) for name, values in list(table.items())[:_MOST_COLUMNS]]
    varied = [k for k, each in enumerate(columns) if k < n_objectives or len({*each["values"]}) > 1]
    data = {
        "title": one_line(title),
        "columns": columns,
        "omitted": len(table) - len(columns),
        "rows": np.flatnonzero(kept).tolist(),
        "axes": varied[: min(max(n_objectives, _USUAL_AXES), _MOST_AXES)],
    }
    text = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    page = resources.files(__package__).joinpath("explorer.html").read_text("utf-8")
    head, rest = page.split("/* plotly */")
    page = head + library() + rest.replace("/* data */", text)
    with files.replacing(path) as file:
        file.write(page.encode())
