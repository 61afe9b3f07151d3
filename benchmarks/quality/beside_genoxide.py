"""IGD+ beside genoxide's, with equal populations, generations and operator settings."""

import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality.cases import SEEDS
from benchmarks.speed.contestants import Cell, contest

CELLS = [
    *(Cell("NSGA2", m, 100, 250) for m in (2, 3, 6)),
    *(Cell("NSGA2", m, 1000, 50) for m in (2, 3, 6)),
    Cell("IndicatorGA", 2, 100, 250),
]


def median(library, cell):
    front = jmoga.problems.true_front(cell.for_jmoga(), 2000)
    return np.median(
        [moocore.igd_plus(contest(library, cell, seed)[1], ref=front) for seed in SEEDS]
    )


def genoxides(cell):
    """It is run only where the table has no row."""
    rows, own = publish.read_table("genoxide"), {k: str(v) for k, v in cell._asdict().items()}
    row = next((row for row in rows if row.items() >= own.items()), None)
    if row is None:
        row = own | {"igd_plus": f"{median('genoxide', cell):.5g}"}
        publish.write_table("genoxide", [*rows, row], always=True)
    return float(row["igd_plus"])


if __name__ == "__main__":
    results = {}
    for cell in CELLS[: 1 if publish.options(__doc__).quick else None]:
        ours, theirs = median("jmoga", cell), genoxides(cell)
        name, m, size, generations = cell
        label = f"{name} on {cell.problem}-{m}, {size:,} x {generations}"
        results[label] = f"{ours:.3g} / {theirs:.3g} = {ours / theirs:.2f}"
    publish.write_measures("quality.md", "beside-genoxide", results, "genoxide")
