"""A cell's files. They are used again only where the cell is surely the same."""

from pathlib import Path

import jax
import numpy as np

from jmoga._core import bundles, checks
from jmoga._core.files import write_csv
from jmoga._core.warning_kinds import StorageWarning
from jmoga._engine.plan.plan import Plan
from jmoga._engine.results.result import Result
from jmoga._engine.results.reuse import stacked_columns
from jmoga._engine.search.sameness import Probe
from jmoga._problem.compiled import is_built_in
from jmoga._problem.problem import Problem
from jmoga._problem.tracing import sources
from jmoga._problem.tracing.identity import Identity
from jmoga._studies.running import Runs

_HEADER = {"format": "jmoga study cell", "version": 2}


class CellFiles:
    def __init__(self, folder: Path, name: str, problem: Problem, plan: Plan) -> None:
        self._path = folder / f"cells/{name}.npz"
        self._table = folder / f"fronts/{name}.csv"
        self._probe = None if problem.host or is_built_in(problem) else Probe(problem, plan)

    def save(self, runs: Runs, results: list[Result]) -> None:
        arrays = runs._asdict()
        if self._probe is not None:
            points = jax.tree.map(lambda *a: np.concatenate(a), *(r._points for r in results))
            arrays |= {f"rows.{k}": table for k, table in self._probe.evidence(points).items()}
        write_csv(self._table, stacked_columns(results))
        bundles.write(self._path, _HEADER, arrays)

    def load(self, identity: Identity) -> Runs | None:
        """None where the cell must be run."""
        try:
            header, arrays = bundles.read(self._path)
            rows = {k[5:]: arrays.pop(k) for k in list(arrays) if k.startswith("rows.")}
            runs = Runs(**arrays)
        except Exception:  # zipfile, NumPy and json raise a dozen kinds between them
            return None
        if not (_HEADER.items() <= header.items() and self._table.exists()):
            return None
        doubts = identity.doubts if sources.own() else ["a change to jmoga's own files"]
        if doubts:
            checks.warn(
                f"cannot tell whether {self._path} is current, because of {doubts[0]}; "
                "it runs again",
                StorageWarning,
            )
            return None
        return None if self._probe is not None and self._probe.contradiction(rows) else runs
