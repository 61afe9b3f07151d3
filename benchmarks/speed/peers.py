"""jmoga beside genoxide, pymoo, pygmo and EvoMO, taking turns in one run. About 15 minutes."""

import contextlib
import importlib.util

import moocore
import numpy as np

from benchmarks import publish
from benchmarks.publish import number
from benchmarks.speed.contestants import LIBRARIES, Cell, contest
from benchmarks.timing import new_processes

GENERATIONS = {100: 250, 1000: 50, 10_000: 10}
PARTS = {
    "main": [
        *(Cell("NSGA2", m, size, GENERATIONS[size]) for m in (3, 2, 6) for size in GENERATIONS),
        Cell("IndicatorGA", 2, 100, 250),
    ],
    "others": [
        *(Cell(name, 3, 1000, 20) for name in ("NSGA3", "MOEAD")),
        Cell("SPEA2", 3, 200, 30),
        *(Cell(name, 10, 1000, 20) for name in ("NSGA2", "NSGA3", "RVEA")),
    ],
}
KEYS = ("algorithm", "objectives", "population")
FAR_BEHIND = 3  # times genoxide's time


def is_enough(runs, library):
    """A slow peer gets one warm run; a very slow one that compiles nothing needs no second run."""
    if len(runs) == 1:
        return runs[0][0] > 10 and not library.compiles
    return bool(runs) and runs[-1][0] > 2 and library.package not in ("jmoga", "genoxide")


def race(cell, names, directions):
    """{entrant: its runs, the first of them cold}"""
    entrants = {name: (name, cell) for name in names}
    if cell.algorithm == "SPEA2":  # no peer has FMOGA
        entrants["jmoga FMOGA"] = ("jmoga", cell._replace(algorithm="FMOGA"))
    runs = {name: [] for name in entrants}
    with contextlib.ExitStack() as stack:
        pools = {name: stack.enter_context(new_processes()) for name in entrants}
        for seed in range(1 + (11 if cell.population <= 1000 else 3)):
            for name, entrant in entrants.items():
                if not is_enough(runs[name], LIBRARIES[entrant[0]]):
                    runs[name].append(
                        pools[name].submit(contest, *entrant, seed, directions).result()
                    )
    return runs


def figures(cell, name, runs, front):
    warm = [1000 * seconds / cell.generations for seconds, _, _ in runs[1:] or runs]
    quality = [moocore.igd_plus(f[np.isfinite(f).all(axis=1)], ref=front) for _, f, _ in runs]
    measured = {
        "ms": np.median(warm), "least_ms": min(warm), "most_ms": max(warm),
        "first_run_s": runs[0][0], "peak_mb": runs[-1][2], "igd_plus": np.median(quality),
    }  # fmt: skip
    label = dict(zip(KEYS, cell, strict=False)) | {"library": name}
    return label | {key: f"{value:.4g}" for key, value in measured.items()}


def trial(name, cell):
    """A peer that is far behind gets a new chance with each algorithm, unless it must compile."""
    return name if LIBRARIES[name].compiles else (name, cell.algorithm)


def measure(cells):
    """Each cell is saved as it finishes."""
    import jmoga  # every worker imports this file, and a peer's must not hold JAX

    behind, table = set(), []
    for cell in cells:
        names = [
            name
            for name, library in LIBRARIES.items()
            if library.runs(cell) and importlib.util.find_spec(library.package)
        ]
        if "genoxide" in names:
            names = [name for name in names if trial(name, cell) not in behind]
        directed = cell.algorithm in ("NSGA3", "RVEA", "MOEAD")
        directions = (
            jmoga.reference_directions(cell.n_objectives, cell.population) if directed else None
        )
        front = jmoga.problems.true_front(cell.for_jmoga())
        rows = [figures(cell, *each, front) for each in race(cell, names, directions).items()]
        print(*(list(row.values()) for row in rows), sep="\n", flush=True)
        times = {row["library"]: float(row["ms"]) for row in rows}
        limit = FAR_BEHIND * times.get("genoxide", np.inf)
        behind |= {trial(name, cell) for name in names[1:] if times[name] > limit}
        table = publish.update_table("speed", rows, *KEYS)
    return table


def leads(table):
    """{(algorithm, objectives, population): {JAX: (jmoga's row, the fastest peer's)}}"""
    found = {}
    for own in (row for row in table if row["library"].startswith("jmoga")):
        peers = [
            row
            for row in table
            if all(row[key] == own[key] for key in ("jax", *KEYS)) and "jmoga" not in row["library"]
        ]
        label = own["library"].removeprefix("jmoga").strip() or own["algorithm"]
        cell = found.setdefault((label, int(own["objectives"]), int(own["population"])), {})
        cell[own["jax"]] = own, min(peers, key=lambda row: float(row["ms"]))
    return dict(sorted(found.items()))


def summary(table):
    series, rows = sorted({row["jax"] for row in table}), []
    for (label, m, size), cell in leads(table).items():
        own, peer = cell[min(cell)]
        ratios = {jax: f"{float(b['ms']) / float(a['ms']):.1f}" for jax, (a, b) in cell.items()}
        times = number(float(own["ms"])), peer["library"], number(float(peer["ms"]))
        rows.append([label, m, f"{size:,}", *times, *(ratios.get(jax, "") for jax in series)])
    headings = ["Algorithm", "Objectives", "Population", "jmoga, ms", "Fastest peer", "Peer, ms"]
    return publish.table([*headings, *(f"Times faster, JAX {jax}" for jax in series)], rows)


def draw(table):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
    for ax, m in zip(axes, (2, 3, 6), strict=True):
        cells = {n: cell for (a, k, n), cell in leads(table).items() if (a, k) == ("NSGA2", m)}
        for side, label in enumerate(("jmoga", "fastest peer")):
            times = [float(cell[min(cell)][side]["ms"]) for cell in cells.values()]
            ax.loglog(list(cells), times, "o-", label=label)
        ax.set(title="ZDT1" if m == 2 else f"DTLZ2, {m} objectives", xlabel="Population")
    axes[0].set_ylabel("NSGA-II, ms per generation")
    axes[0].legend()
    publish.picture(figure, "speed")


if __name__ == "__main__":
    options = publish.options(__doc__, *PARTS)
    cells = [cell for part in options.only for cell in PARTS[part]]
    table = measure(cells[3:4] if options.quick else cells)
    packages = ("genoxide", "pymoo", "pygmo", "evomo", "torch")
    publish.write("speed.md", "summary", summary(table), *packages, every_jax=True)
    draw(table)
