"""Another tool's results, which take an algorithm's place in a study."""

import os
import re
import string
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jmoga._problem.problem import signs
from jmoga._studies import front_files
from jmoga._studies.instances import Instance
from jmoga._studies.running import Runs

_FIELDS = ("problem", "objectives", "variables", "run")


class SavedFronts:
    """Fronts that another tool has found, to stand among the algorithms of a `jmoga.study`.

    They are scored as jmoga's own are. A problem for which there is none gets "no result".

    Args:
        source: A path with `{problem}`, `{objectives}`, `{run}` and perhaps `{variables}` in it.
            The runs are whichever files match, in any case of letters. A file holds a row of
            objectives for each point, in the problem's own signs: as text with or without a
            header, or as `.npy`, `.npz` or `.mat`. Without `{run}`, one file holds all runs, with
            empty lines between them or in a column `run`. Or `source` is a function of
            `(problem_name, n_objectives)` that returns a list of arrays, one for each run.

    Raises:
        ValueError: If the path has another field than those four.

    Example:
        >>> import jmoga
        >>> theirs = jmoga.SavedFronts("KnEA/{problem}_M{objectives}_{run}.txt")
        >>> algorithms = {"jmoga": "default", "KnEA": theirs}
    """

    def __init__(self, source: str | os.PathLike[str] | Callable[[str, int], Any]) -> None:
        if not callable(source):
            if not isinstance(source, str | os.PathLike):
                raise TypeError(f"source must be a path or a function, got {type(source).__name__}")
            source = os.path.abspath(os.path.expanduser(source))
            if unknown := _fields_in(source) - set(_FIELDS):
                field = min(unknown)
                known = ", ".join(f"{{{name}}}" for name in _FIELDS)
                raise ValueError(f"{source} has the field {{{field}}}; it may have {known}")
        self._source = source

    def __repr__(self) -> str:
        return f"SavedFronts({self._source!r})"

    def _require_apart(self, instances: Sequence[Instance]) -> None:
        """Refuses a source that would give two problems the same fronts."""
        fields = {"problem", "objectives"} if callable(self._source) else _fields_in(self._source)
        seen: dict[Any, Instance] = {}
        for each in instances:
            own = {"problem": each.name} | {name[2:]: size for name, size in each.asked.items()}
            other = seen.setdefault(tuple(own.get(field) for field in sorted(fields)), each)
            if other is not each:
                raise ValueError(
                    f"{self} cannot tell {other} from {each}; give a path with a field for that"
                )

    def _fronts(self, instance: Instance) -> list[Any]:
        m = instance.n_objectives
        names = instance.problem.objective_names
        if callable(self._source):
            found = self._source(instance.name, m)
            fronts = [] if found is None else list(found)
            if not fronts:
                raise LookupError("its function gave no fronts")
            return [
                front_files.as_rows(f, m, f"run {i} of its function") for i, f in enumerate(fronts)
            ]
        values = {"problem": instance.name, "objectives": m, "variables": instance.n_variables}
        paths = _matching(self._source, values)
        if not paths:
            wanted = re.sub(r"{(\w+)[^}]*}", lambda f: str(values.get(f[1], "*")), self._source)
            raise FileNotFoundError(f"no file matches {_shortened(wanted)}")
        one_each = "run" in _fields_in(self._source)
        return [front for path in paths for front in front_files.read(path, m, names, one_each)]

    def _runs(self, instance: Instance, population_size: int | None) -> Runs:
        """With one stage, and NaN for what a front does not tell."""
        import moocore

        factors = signs(instance.problem.maximize, instance.n_objectives, float)
        fronts = [f[np.isfinite(f).all(axis=1)] * factors for f in self._fronts(instance)]
        fronts = [f[moocore.is_nondominated(f)] if len(f) else f for f in fronts]
        objectives = np.full((1, len(fronts), max(map(len, fronts)), len(factors)), np.nan)
        for run, front in enumerate(fronts):
            objectives[0, run, : len(front)] = front
        unknown = np.full(len(fronts), np.nan)
        return Runs(
            objectives, unknown[None], unknown, unknown, unknown, np.nan,
            population_size or np.nan, instance.n_variables,
        )  # fmt: skip


def _fields_in(pattern: str) -> set[str]:
    return {field for _, field, _, _ in string.Formatter().parse(pattern) if field is not None}


def _shortened(path: str) -> str:
    """A table's notes should not show more of the user's folders than they must."""
    return path.removeprefix(os.getcwd() + os.sep)


def _expression(part: str, values: dict[str, Any], run: str) -> re.Pattern[str]:
    pieces = []
    for text, field, _, _ in string.Formatter().parse(part):
        pieces.append(re.escape(text))
        if field == "run":
            pieces.append(run)
        elif field is not None:
            leading_zeros = "" if field == "problem" else "0*"
            pieces.append(leading_zeros + re.escape(str(values[field])))
    return re.compile("".join(pieces), re.IGNORECASE)


def _matching(pattern: str, values: dict[str, Any]) -> list[Path]:
    """In the order of their numbers. A run has another kind of name only if none has a number."""
    anchor, *parts = Path(pattern).parts
    for run in (r"\d+", r"[^.].*"):
        paths = [Path(anchor)]
        for part in parts:
            if not _fields_in(part):
                paths = [path / part.format() for path in paths]
                continue
            fits = _expression(part, values, run).fullmatch
            folders = filter(Path.is_dir, paths)
            paths = [path for folder in folders for path in folder.iterdir() if fits(path.name)]
        if files := list(filter(Path.is_file, paths)):
            return sorted(files, key=lambda path: (len(str(path)), str(path)))
    return []
