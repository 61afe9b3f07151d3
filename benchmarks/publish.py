"""Runs a benchmark's parts, and writes their tables between their markers in docs/."""

import argparse
import csv
import importlib.metadata
import json
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

import filelock
import numpy as np

from benchmarks import sources

FIGURES, TABLES = sources.ROOT / "docs/figures", Path(__file__).parent / "tables"
CACHE = Path(__file__).parent / ".cache"
quick, writes_docs, _cells = False, False, None


def run(description, parts, *packages):
    """A script's main. `parts` are functions that give a text, or a table's headings and rows.

    One that has no table in the manual is a check of some target, and is only printed.
    """
    global quick, writes_docs, _cells
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--print", action="store_true", help="write no docs")
    parser.add_argument("--quick", action="store_true", help="only print a small trial")
    chosen = parser.parse_args()
    script = sys.modules["__main__"].__spec__.name.removeprefix("benchmarks.")
    digest, quick = sources.digest_of(script), chosen.quick
    writes_docs = not (quick or chosen.print)
    _cells = None if quick else CACHE / "cells" / f"{digest} {_version('jax')}"
    software = ", ".join(filter(None, map(_version, ("jax", *packages))))
    for name in chosen.only:
        found = parts[name]()
        text = (
            f"{found if isinstance(found, str) else table(*found)}\n\n*{_machine()}; {software}.*\n"
        )
        print(f"\n{text}", flush=True)
        if writes_docs:
            _write(name, script, text, digest)


def few(cases):
    """Only the first, in a quick trial."""
    return list(cases)[: 1 if quick else None]


def _write(name, script, text, digest):
    CACHE.mkdir(exist_ok=True)
    with filelock.FileLock(CACHE / "docs.lock"):
        for old in sources.tables():
            if (old.name, old.script) == (name, script):
                new = old._replace(text=text, digest=digest)
                _replace(old.page, old.page.read_text("utf-8").replace(str(old), str(new)))


def _replace(path, text):
    """A kill leaves the old file or the new."""
    path.with_suffix(".part").write_text(text, "utf-8")
    path.with_suffix(".part").replace(path)


def _version(package):
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:  # then it took no part
        return ""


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


def ratio(above, below):
    """Of two times in each of several turns: the median, and the range."""
    least, median, most = np.quantile(np.divide(above, below), (0, 0.5, 1))
    digits = 2 if median < 1 else 1
    return f"{median:.{digits}f} ({least:.{digits}f} to {most:.{digits}f})"


def kept(name, measure):
    """One cell, saved as it finishes, and used again with the same source and JAX."""
    path = _cells and _cells / (re.sub(r"\W+", "-", name) + ".json")
    value = path.read_text() if path and path.exists() else json.dumps(measure(), default=float)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        _replace(path, value)
    print(name, value[:400], flush=True)
    return json.loads(value)


def folder(name):
    """For a script that keeps its own cells."""
    return _cells / name if _cells else Path(tempfile.mkdtemp())


def read_table(name):
    path = TABLES / f"{name}.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def write_table(name, rows, always=False):
    """A full table, as CSV beside the benchmarks; `rows` are dicts."""
    if writes_docs or always:
        TABLES.mkdir(exist_ok=True)
        with open(TABLES / f"{name}.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def picture(figure, name):
    if writes_docs:
        figure.savefig(FIGURES / f"{name}.png", dpi=100)
