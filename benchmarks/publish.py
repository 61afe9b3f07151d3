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


def options(description, *parts, one_table=False):
    """`--quick`, and the names of the parts to run. Only some rows of `one_table` write no docs."""
    global _writes_docs
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small trial that writes no docs")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    chosen = parser.parse_args()
    _writes_docs = not (chosen.quick or (one_table and set(chosen.only) != set(parts)))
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


def write(page, name, text, *packages):
    script = f"python -m {sys.modules['__main__'].__spec__.name}"
    versions = ", ".join(map(_version, ("jax", *packages)))
    text = f"{text}\n\n`{script}` on {_machine()}; Python {platform.python_version()}, {versions}."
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


def picture(figure, name):
    if _writes_docs:
        (DOCS / "figures").mkdir(exist_ok=True)
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100)
