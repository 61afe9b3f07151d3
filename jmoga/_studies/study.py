"""`study`: problems x objective counts x algorithms x seeds."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jmoga._batches.minimize_batch import keys_of
from jmoga._core import checks
from jmoga._core.contexts import float64, without_mesh
from jmoga._core.files import PathLike, check_writable
from jmoga._host.choosing import for_whole_run
from jmoga._problem.problem import Problem, signs
from jmoga._search import sameness
from jmoga._search.planning import checked_problem, make_plan, outline_plan
from jmoga._studies import running
from jmoga._studies.cells import Cell, cells_of, file_name
from jmoga._studies.report import Finished, Study
from jmoga._studies.scores import REFERENCE_SIZE
from jmoga._studies.storage import Stored
from jmoga.problems import true_front


def _true_front(cell: Cell, problem: Problem, m: int, fronts: dict[str, Any]) -> Any:
    """Minimised; None where it is not known."""
    if cell.problem in fronts:
        given = fronts[cell.problem]
        front = np.asarray(given(m) if callable(given) else given, float)
        if front.shape[1:] != (m,) or not len(front) or not np.all(np.isfinite(front)):
            raise ValueError(f"its true front must be rows of {m} finite numbers")
    else:
        try:
            front = true_front(problem, REFERENCE_SIZE)
        except ValueError:
            return None
    return front * signs(problem.maximize, m, float)


def _finish(
    cell: Cell,
    words: Any,
    budget: dict[str, Any],
    folder: Path | None,
    front_of: Callable[..., Any],
) -> Finished:
    problem, algorithm = checked_problem(cell.make_problem()), cell.make_algorithm()
    if problem.host and algorithm is None:
        algorithm = for_whole_run(problem, budget)
    with float64(problem.host):
        plan = (outline_plan if problem.host else make_plan)(problem, algorithm, words[0], **budget)
    identity = sameness.identity(problem, plan)
    name = file_name(cell, problem, plan, identity, words, budget)
    stored = None if folder is None else Stored(folder, name, problem, plan)
    runs = None if stored is None else stored.load(identity)
    if runs is None:
        try:
            runs, results = running.run_cell(problem, algorithm, plan, words, budget)
        finally:
            identity.accept_own_changes()
        if stored is not None:
            stored.save(runs, results)
    m = runs.objectives.shape[-1]
    if cell.n_objectives not in (None, m):
        raise ValueError(f"the problem has {m} objectives")
    return Finished(cell, runs, name, front_of(cell, problem, m))


def _prepared(out: PathLike) -> Path:
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"cannot write the study to {out}: it is not a folder")
    for name in ("cells", "fronts"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    check_writable(folder / "runs.csv")
    return folder


def _failure(cell: Cell, error: Exception) -> str:
    sizes = {"objectives": cell.n_objectives, "members": cell.population_size}
    where = "".join(f", {size} {name}" for name, size in sizes.items() if size)
    cause = " ".join(str(error).split())[:300]
    return f"{cell.algorithm} failed on {cell.problem}{where}: {type(error).__name__}: {cause}"


@checks.explaining_keywords
def study(
    problems: Any,
    algorithms: Any = ("default",),
    *,
    key: Any,
    runs: int = 11,
    objectives: Any = None,
    population_sizes: Any = None,
    generations: int | None = None,
    evaluations: int | None = None,
    true_fronts: dict[str, Any] | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> Study:
    """Runs every algorithm on every problem, `runs` times as a batch, and compares them.

    A cell that fails gets a warning, and the study goes on.

    Args:
        problems: A list, or a dict that names them. Each is a built-in name, a `Problem`, or a
            function that returns one and may take the number of objectives.
        algorithms: Likewise: names, "default", classes or instances. The others are tested against
            the first.
        key: Run `i` of every cell uses `jax.random.split(key, runs)[i]`.
        objectives: The numbers to try. A problem of fixed size runs once.
        population_sizes: The sizes to try; by default each algorithm's own.
        true_fronts: For your own problems, by name: an array, or a function of the number of
            objectives. Where none is known, the runs' fronts are pooled.
        out: A folder for the tables, fronts and pictures. Each cell is saved there as it ends, and
            is not run again while its settings, code and data stay the same.
    """
    from tqdm.auto import tqdm

    cells, fronts = cells_of(problems, algorithms, objectives, population_sizes), true_fronts or {}
    known: dict[Any, Any] = {}
    for name in fronts.keys() - {cell.problem for cell in cells}:
        raise ValueError(f"true_fronts has {name!r}, which is not the name of one of the problems")
    budget: dict[str, Any] = {"generations": generations, "evaluations": evaluations}
    budget = {
        name: checks.whole(name, value) for name, value in budget.items() if value is not None
    }

    def front_of(cell: Cell, problem: Problem, m: int) -> Any:
        if (cell.problem, m) not in known:
            known[cell.problem, m] = _true_front(cell, problem, m, fronts)
        return known[cell.problem, m]

    finished, failures = [], []
    with without_mesh():
        words, folder = keys_of(key, runs), None if out is None else _prepared(out)
        for cell in tqdm(
            cells, unit="cell", leave=False, disable=not checks.flag("progress", progress)
        ):
            try:
                finished.append(_finish(cell, words, budget, folder, front_of))
            except Exception as error:
                failures.append(_failure(cell, error))
                checks.warn(failures[-1])
    found = Study(cells, finished, failures)
    if folder is not None:
        found._write(folder)
    return found
