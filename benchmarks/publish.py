"""Prints a benchmark's tables, and writes them between their markers in docs/."""

import argparse
import csv
import importlib.metadata
import json
import os
import platform
import re
import sys
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"
TABLES = Path(__file__).parent / "tables"
_writes_docs = False


def options(description, *parts, one_table=False, against=False):
    """`--quick`, and the names of the parts to run. Only some rows of `one_table` write no docs."""
    global _writes_docs
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small trial that writes no docs")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    if against:
        parser.add_argument("--against", metavar="COMMIT", help="only print shares of its times")
    chosen = parser.parse_args()
    partial = one_table and set(chosen.only) != set(parts)
    _writes_docs = not (chosen.quick or partial or getattr(chosen, "against", None))
    return chosen


def _version(package):
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return f"{package} missing"


def _machine():
    import jax

    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    host = f"{model[1] if model else platform.machine()}, {os.cpu_count()} CPU cores"
    device = jax.devices()[0]
    return host if device.platform == "cpu" else f"{host}, {device.device_kind}"


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def number(value):
    """Three significant digits, without exponents for the sizes that tables hold."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def write(page, name, text, *packages, every_jax=False):
    """With `every_jax`, the text itself says which JAX each figure is from."""
    script = f"python -m {sys.modules['__main__'].__spec__.name}"
    software = [] if every_jax else [f"Python {platform.python_version()}", _version("jax")]
    software = ", ".join([*software, *map(_version, packages)])
    text = f"{text}\n\n`{script}` on {_machine()}{'; ' * bool(software)}{software}."
    print(f"\n{text}", flush=True)
    if _writes_docs:
        path, start, end = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
        before, rest = path.read_text().split(start)
        path.write_text(f"{before}{start}\n{text}\n{end}{rest.split(end)[1]}")


def kept(name, measure):
    """One cell of a long benchmark, saved as it finishes. Delete `.cache/cells` to measure anew."""
    path = Path(__file__).parent / ".cache/cells" / (re.sub(r"\W+", "-", name) + ".json")
    if not path.exists():
        value = json.dumps(measure(), default=float)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(value)
    print(name, path.read_text(), flush=True)
    return json.loads(path.read_text())


def read_table(name):
    path = TABLES / f"{name}.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def write_table(name, rows, always=False):
    """A full table, as CSV beside the benchmarks; `rows` are dicts."""
    if _writes_docs or always:
        TABLES.mkdir(exist_ok=True)
        with open(TABLES / f"{name}.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def jax_series():
    return ".".join(importlib.metadata.version("jax").split(".")[:2])


def update_table(name, rows, *keys):
    """Saves `rows` in place of those with the same `keys` and JAX, and returns the whole table."""
    rows = [{"jax": jax_series()} | {k: str(v) for k, v in row.items()} for row in rows]
    new = {tuple(row[key] for key in ("jax", *keys)) for row in rows}
    others = [
        row for row in read_table(name) if tuple(row[key] for key in ("jax", *keys)) not in new
    ]
    write_table(name, others + rows)
    return others + rows


def by_jax(rows):
    """A table of rows with a `measure` and a `result`, with a column for each series of JAX."""
    series = sorted({row["jax"] for row in rows})
    results = {(row["measure"], row["jax"]): row["result"] for row in rows}
    measures = dict.fromkeys(row["measure"] for row in rows)
    lines = [[name, *(results.get((name, each), "") for each in series)] for name in measures]
    return table(["Measure", *(f"JAX {each}" for each in series)], lines)


def write_measures(page, name, results, *packages):
    """Adds this JAX's `{measure: result}` to a table that is also kept as CSV."""
    rows = [{"measure": measure, "result": result} for measure, result in results.items()]
    write(page, name, by_jax(update_table(name, rows, "measure")), *packages, every_jax=True)


def picture(figure, name):
    if _writes_docs:
        (DOCS / "figures").mkdir(exist_ok=True)
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100)
