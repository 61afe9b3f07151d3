"""A simulator that hangs in a child process, raises and exits, and notes its calls in files."""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

WORKERS, BUDGET = 3, 96
FATES = ("timed out after 2 s", "OSError: no mesh", "its worker died", "no finite outputs")


def fate(x):
    """The first four start points meet one each."""
    place = round(x[0] * 1e6) % 25
    return FATES[place] if place < len(FATES) else ""


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def processes(folder):
    return list(map(int, lines(folder / "processes")))


def simulate(x, folder):
    def note(name, line):
        with open(folder / name, "a") as file:
            file.write(f"{line}\n")

    note("begun", x.tolist())
    note("processes", os.getpid())
    if fate(x) in (FATES[0], FATES[2]):
        note("processes", (child := subprocess.Popen(["sleep", "300"])).pid)
        child.wait() if fate(x) == FATES[0] else os._exit(3)
    if fate(x) == FATES[1]:
        raise OSError("no mesh")
    if fate(x):
        return None
    time.sleep(0.02 * x[1])
    note("ended", x.tolist())
    return [x[0], 1 - x[0] + x[1]]


def run(folder, asynchronous):
    import unruly

    import jmoga

    warnings.filterwarnings("error", "since|cannot tell")
    problem = jmoga.Problem(unruly.simulate, jmoga.Real(0, 1, shape=2), params=folder, host=True)
    return jmoga.minimize(
        problem, jmoga.NSGA2(8), key=0, evaluations=BUDGET, checkpoint=folder / "run",
        initial=[[0.5 + place / 1e6, 0.5] for place in range(4)], checkpoint_seconds=0.05,
        workers=WORKERS, timeout=2, catch=OSError, asynchronous=asynchronous,
    )  # fmt: skip


if __name__ == "__main__":
    run(Path(sys.argv[1]), sys.argv[2] == "1")
