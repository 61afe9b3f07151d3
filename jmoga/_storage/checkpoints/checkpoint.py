"""The file from which a run resumes; docs/files.md has the format."""

import contextlib
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoga._core import bundles, checks, signals
from jmoga._core.files import PathLike, check_writable
from jmoga._core.types import HostArray
from jmoga._core.warning_kinds import StorageWarning
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.results import storage
from jmoga._problem.outputs import Outputs
from jmoga._problem.problem import Problem
from jmoga._storage.checkpoints import reading, states, stored_names, version_2
from jmoga._storage.checkpoints.lock import Claim
from jmoga._storage.checkpoints.matching import Match, Mismatch, describe_batch, warn_of
from jmoga._storage.checkpoints.reading import CheckpointError
from jmoga._storage.record import journal
from jmoga._storage.record.ledger import Ledger


class Checkpoint:
    """The file of one run, or of the runs of a batch begun so far, claimed until `close`.

    It is read first, because it may decide the algorithm and the precision, and then bound to a
    plan. Of several processes that share a run, only one `writes`. Only if jmoga `calls` the
    function is the run under way from now on.
    """

    def __init__(
        self, path: PathLike, seconds: float, *, writes: bool = True, calls: bool = True
    ) -> None:
        self.path = Path(os.path.abspath(path))  # a function may change folder
        self._calls = calls
        self.seconds = checks.number("checkpoint_seconds", seconds)
        self._saved_at = time.monotonic()
        self._ledger: Ledger | None = None
        if writes:
            check_writable(path)
        self._claim = Claim(self.path, running=calls) if writes else None
        try:
            self.header, self.arrays = reading.read(path) if self.path.exists() else ({}, {})
            if self.header and self.header["format"] != reading.FORMAT:
                raise self._refusal(
                    "a saved result; pass jmoga.load(path) as initial to go on from it"
                )
        except BaseException:
            self.close()
            raise
        self._run_name = self.header.get("run") or uuid.uuid4().hex
        self._anchored = bool(self.header)
        self.chosen = bool(self.header.get("chosen"))  # whether the algorithm was left to jmoga

    def close(self) -> None:
        if self._ledger is not None and self._ledger.journal is not None:
            self._ledger.journal.close()
        if self._claim is not None:
            self._claim.release()

    @property
    def has_run(self) -> bool:
        return "run.generation" in self.arrays

    @property
    def due(self) -> bool:
        return bool(time.monotonic() - self._saved_at >= self.seconds)

    def setting(self, name: str) -> str | None:
        return self.header["settings"].get(name) if self.header else None

    def _refusal(self, reason: Any) -> CheckpointError:
        return CheckpointError(
            f"the checkpoint {self.path} is {reason}; use another path to start anew"
        )

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except Mismatch as mismatch:
            raise self._refusal(mismatch) from None

    def bind(
        self,
        posed: Sequence[tuple[Problem, Plan]],
        words: HostArray | None = None,
        grid: Any = None,
        **others: str,
    ) -> None:
        """Refuses a file of any other run. A batch gives its keys' `words`, and its `grid`."""
        self.plan = posed[0][1]
        self._grid = grid
        self._shape = () if words is None else (*(len(values) for _, values in grid), len(words))
        self.match = Match(posed, {"batch": describe_batch(words, grid), **others}, self._calls)
        with self._refusing():
            self._changes = self.match.compare(self.header, self.arrays) if self.header else []

    def follow(self, plan: Plan) -> None:
        if plan is not self.plan:
            self.match.follow(plan)
            self.plan = plan

    @property
    def n_taken(self) -> int:
        """How many of its journal's calls the stored run has taken in."""
        return int(self.header["host"]["calls"]) if self.header else 0

    def load(self, template: Run) -> Run:
        """The stored run. `template` has one run's shapes."""
        with self._refusing():
            run = states.restored(self.header, self.arrays, template, self.plan.rules)
            self.match.compare_rows(run, self._shape[-1] if self._shape else 1)
        if self.setting("host") == "False":
            warn_of(self.path, self._changes, [])
        return run

    def keep(self, ledger: Ledger) -> list[bytes]:
        """Fills a host run's ledger from its journal, to which its calls go from now on.

        Returns the points that an `AskTell` was waiting for.
        """
        asked = []
        self._ledger = ledger
        path = journal.path_of(self.path)
        if self.header:
            self._require_order(ledger)
            lines = version_2.journal_lines(self.path, self.header, self.arrays, ledger)
            if self.header["version"] < 3 and journal.owner_of(path) is None:
                journal.rewrite(path, self._run_name, lines := list(lines))
            asked = reading.read_ledger(self.path, self.header, lines, ledger)
            self._require_order(ledger)  # a dict's names show only in its calls
            if not self.header["labels"]:
                self._write(None, {}, {})
            doubts = self.match.identity.doubts if "identity" in self.header else ["its old format"]
            warn_of(self.path, self._changes, doubts if self._calls else [])
        ledger.journal = journal.Journal(path, self._run_name, self._anchor)
        return asked

    def _require_order(self, ledger: Ledger) -> None:
        """The stored rows have their objectives by position, and no call can confirm them."""
        old = self.header["labels"].get("objective_names") or []
        new = list(ledger.forms.objective_names or ())
        if any(old.index(name) != place for place, name in enumerate(new) if name in old):
            raise self._refusal(f"from another run: its objectives are {old}, not {new}")

    def require_unchanged(self) -> None:
        """For a run that lets others open its file while it waits."""
        assert self._claim and self._ledger is not None and self._ledger.journal
        self._claim.require_idle()
        if not self._ledger.journal.is_as_left:
            raise CheckpointError(
                f"the checkpoint {self.path} has been written by another run, or removed, since "
                "this one last did; make a new AskTell to go on from it"
            )

    def _anchor(self) -> None:
        """Writes the settings alone if there is no file yet, so that a journal has its owner."""
        if not self._anchored:
            self._write(None, {}, {})

    def _write(
        self, run: Run | None, header: dict[str, Any], arrays: dict[str, Any], n_taken: int = 0
    ) -> None:
        about, evidence = self.match.to_save(run)
        aux = None if run is None else run.state.population.aux
        ledger = self._ledger
        names = {} if ledger is None else {"objective_names": ledger.forms.objective_names}
        header = (
            about
            | header
            | {
                "format": reading.FORMAT,
                "version": reading.VERSION,
                "began_with": self.header.get("began_with", reading.VERSION),
                "run": self._run_name,
                "chosen": self.chosen,
                "labels": storage.written_labels(self.plan.labels() | names, aux, self._grid),
                "shape": self._shape,
                "host": None
                if ledger is None
                else {
                    "calls": n_taken,
                    "equality_tolerance": ledger.tolerance,
                },
            }
        )
        if not self._anchored:  # a journal here is of a checkpoint that has been deleted
            journal.path_of(self.path).unlink(missing_ok=True)
        bundles.write(self.path, header, evidence | arrays)
        self._anchored = True

    def save(self, run: Run | None, status: Any, shapes: Outputs, n_taken: int = 0) -> None:
        """A failed write only warns: stopping would lose more than the file does."""
        try:
            if self._ledger is not None and self._ledger.journal is not None:
                self._ledger.journal.sync()
            if self._claim is not None and run is not None:
                kinds = ("inequalities", "equalities")
                counts = {name: getattr(shapes, name).shape[1] for name in kinds}
                header = {"history": list(run.history), "outputs": counts}
                run = jax.device_get(run)
                arrays = {"status": np.asarray(status, np.int32), **stored_names.named(run)}
                self._write(run, header, arrays, n_taken)
        except OSError as error:
            checks.warn(
                f"could not write the checkpoint {self.path}, which is unchanged: {error}",
                StorageWarning,
            )
        self._saved_at = time.monotonic()


@contextlib.contextmanager
def opened(path: PathLike | None, seconds: float, writes: bool) -> Iterator[Checkpoint | None]:
    if path is None:
        yield None
        return
    file = Checkpoint(path, seconds, writes=writes)
    try:
        with contextlib.closing(file), signals.termination_interrupts():
            yield file
    except KeyboardInterrupt:  # it may have come while the file was being closed
        file.close()
        raise
