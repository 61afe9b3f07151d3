"""A run resumes with the algorithm that it began with, whatever the default has become."""

from typing import Any

from jmoga._algorithms.catalog import ALGORITHMS
from jmoga._algorithms.selection.constraints import FeasibleFirst, Relaxed
from jmoga._core.struct import replace
from jmoga._storage.checkpoints.checkpoint import Checkpoint


def begun_with(file: Checkpoint | None, algorithm: Any) -> Any:
    """`algorithm` as the stored run had it; None stays None if there is no such run."""
    if file is None or not file.header:
        return algorithm
    name = file.setting("algorithm")
    if algorithm is None and name == "IndicatorGA":
        algorithm = ALGORITHMS[name]()
    if algorithm is None and name == "SurrogateGA":  # its size came from the executor
        algorithm = ALGORITHMS[name](int(file.setting("algorithm.population_size") or 0))
    # In version 1 this was IndicatorGA's default, and its rows lack what `Relaxed` needs.
    old = (
        file.header["began_with"] == 1 and file.setting("algorithm.constraints") == "FeasibleFirst"
    )
    if (
        old
        and name == "IndicatorGA"
        and isinstance(getattr(algorithm, "constraints", None), Relaxed)
    ):
        return replace(algorithm, constraints=FeasibleFirst())
    return algorithm
