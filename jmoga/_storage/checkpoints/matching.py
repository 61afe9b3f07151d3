"""Refuses to resume any other run than a checkpoint's own, and warns where its code has changed."""

import re
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.types import HostArray
from jmoga._core.warning_kinds import StorageWarning
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.results import storage
from jmoga._engine.search import sameness
from jmoga._problem.population import populations_in
from jmoga._problem.problem import Problem
from jmoga._problem.tracing.descriptions import describe
from jmoga._storage.checkpoints import version_1

_MOST_NOISY_ROWS = 256  # that are evaluated for each save


class Mismatch(Exception):
    """The text goes on from "the checkpoint is"."""


def describe_batch(words: HostArray | None, grid: Any) -> str:
    return describe(None if words is None else [words, list(grid)])


def _part(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


class Match:
    """What a checkpoint stores about its problem, and the comparison with what one has stored.

    A batch has a problem and a plan for each setting. Without `calls`, the function is not jmoga's
    to call, as in `AskTell`. `others` are the settings that no plan holds.
    """

    def __init__(
        self, posed: Sequence[tuple[Problem, Plan]], others: dict[str, str], calls: bool
    ) -> None:
        self._posed = posed
        self._problem, self._plan = posed[0]
        self._others = others
        self._changed = False
        self.settings = self._others | sameness.settings(*posed[0], float_dtype())
        self.identity = sameness.identity(self._problem if calls else None, self._plan)
        self._probe = None if self._problem.host else sameness.Probe(*posed[0])
        self._drawn = self._probe.drawn() if self._probe else {}
        self._header = {
            "settings": self.settings,
            "data": {jax.__version__: self._probe.data} if self._probe else {},
            "identity": [self.identity.parts, self.identity.details],
        }

    def follow(self, plan: Plan) -> None:
        """A host run has changed its precision, or the algorithm that was chosen for it."""
        self._plan = plan
        self.settings = self._others | sameness.settings(self._problem, plan, float_dtype())
        self._header["settings"] = self.settings

    def to_save(self, run: Run | None) -> tuple[dict[str, Any], dict[str, Any]]:
        """For the header, and arrays."""
        arrays = {f"probe.{name}": table for name, table in self._drawn.items()}
        arrays["bounds"] = np.stack(sameness.bounds(self._problem, float_dtype()))
        if run is not None and self._probe is not None and self._problem.stochastic:
            first = jax.tree.map(lambda leaf: leaf[0], run) if np.ndim(run.generation) else run
            rows = self._probe.evidence(first.state.population[:_MOST_NOISY_ROWS])
            arrays |= {f"noisy.{name}": table for name, table in rows.items()}
        return self._header, arrays

    def compare(self, header: dict[str, Any], arrays: dict[str, Any]) -> list[str]:
        """Returns what has changed in a run that may still go on."""
        changes = self._compare_settings(header, arrays)
        if "identity" in header:
            changes = self.identity.changes(*header["identity"]) or changes
            self._header["identity"] = [  # what only another way in can see stays as it was
                old | new
                for old, new in zip(header["identity"], self._header["identity"], strict=True)
            ]
        self._changed = bool(changes)
        if self._probe is None:
            return changes
        drawn = _part(arrays, "probe.")
        if "probe" in arrays:  # before version 3
            f, violation = np.split(arrays["probe"], [-1], axis=1)
            drawn = {"x": self._drawn["x"], "objectives": f, "violation": violation}
        self._require(self._probe.contradiction(drawn, self._drawn), "at fixed points")
        if noisy := _part(arrays, "noisy."):
            self._require(self._probe.contradiction(noisy), "at the stored points")
        if header["data"].get(jax.__version__, self._probe.data) != self._probe.data:
            raise Mismatch("from another problem: the function reads other data")
        return changes

    def compare_rows(self, run: Run, runs_each: int) -> None:
        """Evaluates a compiled run's rows again. A batch's are in the order of its settings."""
        if self._problem.host or self._problem.stochastic:
            return
        parts = populations_in((run.state.population, run.archive, run.starts))
        runs = np.size(run.generation)
        for index, (problem, plan) in enumerate(self._posed):
            lanes = np.s_[index * runs_each : (index + 1) * runs_each]
            if lanes.start >= runs:
                return
            probe = sameness.Probe(problem, plan)
            for part in parts:
                if np.ndim(run.generation):
                    part = jax.tree.map(lambda leaf, own=lanes: np.concatenate(leaf[own]), part)
                self._confirm(probe, probe.evidence(part))

    def _confirm(self, probe: sameness.Probe, rows: dict[str, Any]) -> None:
        if not len(rows["x"]):
            return
        fresh = probe.at(rows["x"])
        self._require(probe.contradiction(rows, fresh), "at the stored points")
        # Of the same function, a point on a limit may be rounded to either side.
        if self._changed and np.any((rows["violation"] == 0) != (fresh["violation"] == 0)):
            self._require("violation", "at the stored points")

    def _require(self, contradiction: str | None, where: str) -> None:
        if contradiction is not None:
            what = "repaired points" if contradiction == "x" else contradiction
            raise Mismatch(
                f"from another problem: the function gives other values {where}, in its {what}"
            )

    def _compare_settings(self, header: dict[str, Any], arrays: dict[str, Any]) -> list[str]:
        stored = header["settings"]
        current = self.settings
        problem = self._problem
        if problem.host and stored["precision"] == "float32":  # it goes on in float64
            current = self._others | sameness.settings(problem, self._plan, np.float32)
        if header["version"] == 1:
            stored = version_1.comparable(stored, current, problem)
        changes = []
        for name in current | stored:
            old = str(stored.get(name))
            new = str(current.get(name))
            if old == new or (name.startswith("algorithm.") and _whole(old) == _whole(new)):
                continue
            if name not in ("function", "repair") or not ("<lambda>" in old and "<lambda>" in new):
                difference = self._difference(name, header, arrays) or _in_words(name, old, new)
                raise Mismatch(f"from another run: {difference}")
            changes.append(f"the {name}")
        return changes

    def _difference(self, name: str, header: dict[str, Any], arrays: dict[str, Any]) -> str | None:
        layout = self._plan.problem.layout
        if name == "variables" and header["version"] > 1 and header["labels"]:
            theirs = storage.read_labels(header["labels"])["_layout"]
            return f"its variables differ: {layout.difference(theirs)}"
        if name == "bounds" and "bounds" in arrays:
            old = arrays["bounds"].T
            new = np.stack(sameness.bounds(self._problem, arrays["bounds"].dtype), 1)
            for column in np.flatnonzero((old != new).any(axis=1)):
                was, now = ("[{:.7g}, {:.7g}]".format(*ends[column]) for ends in (old, new))
                return f"its bounds of variable {layout.names()[column]} are {was}, not {now}"
        return None


def _whole(text: str) -> str:
    """Up to version 3, some whole numbers among a user's settings were stored as reals."""
    return re.sub(r"(?<=\d)\.0\b", "", text)


def _in_words(name: str, old: str, new: str) -> str:
    if re.search(r"\b[0-9a-f]{16}\b", f"{old} {new}"):
        return f"its {name} had other values"
    return f"its {name} is {old}, not {new}"


def warn_of(path: Any, changes: list[str], doubts: list[str]) -> None:
    if changes:
        checks.warn(
            f"since {path} was saved, these have changed: {'; '.join(changes[:5])}. The run goes "
            "on with what it had found; use another path to start anew",
            StorageWarning,
        )
    elif doubts:
        checks.warn(
            f"cannot tell whether the function is the one that {path} was saved with, because of "
            f"{doubts[0]}. The run goes on with what it had found",
            StorageWarning,
        )
