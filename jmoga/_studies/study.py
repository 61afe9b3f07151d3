"""`study`: problems x objective counts x algorithms x seeds."""

import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from jmoga._algorithms.base import Algorithm
from jmoga._core import checks
from jmoga._core.contexts import float64, without_mesh
from jmoga._core.files import PathLike, check_writable
from jmoga._core.types import ArrayLike, HostArray, KeyLike
from jmoga._core.warning_kinds import ResultWarning
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.search import sameness
from jmoga._engine.search.planning import make_plan, outline_plan
from jmoga._host.choosing import for_whole_run
from jmoga._problem.problem import Problem
from jmoga._solve.batches.minimize_batch import keys_of
from jmoga._studies import references, running
from jmoga._studies.cells import Cell, cells_of, file_name
from jmoga._studies.instances import Instance
from jmoga._studies.protocol import Rule, with_protocol
from jmoga._studies.references import Reference
from jmoga._studies.report import Study
from jmoga._studies.running import Runs
from jmoga._studies.saved import SavedFronts
from jmoga._studies.scored import Finished
from jmoga._studies.storage import CellFiles

_USUAL_RUNS = 11

ProblemLike: TypeAlias = str | Problem | Callable[..., Problem]
AlgorithmLike: TypeAlias = str | Algorithm | type[Algorithm] | SavedFronts
Size: TypeAlias = int | Mapping[int, int] | Callable[[int, int], int]


def _runs_of(
    cell: Cell, words: HostArray, limits: list[Rule], folder: Path | None
) -> tuple[Runs, str]:
    """Those that the folder holds, or else new ones; and the name of their files."""
    if cell.is_saved:
        return cell.source._runs(cell.instance, cell.population_size), ""
    problem = cell.instance.problem
    algorithm = cell.make_algorithm()
    budget: dict[str, Any] = {rule.name: rule.value(cell.instance.sizes) for rule in limits}
    options = RunOptions(**budget)
    if problem.host and algorithm is None:
        algorithm = for_whole_run(problem, options)
    with float64(problem.host):
        plan = (outline_plan if problem.host else make_plan)(problem, algorithm, words[0], options)
    identity = sameness.identity(problem, plan)
    name = file_name(cell, problem, plan, identity, words, budget)
    stored = None if folder is None else CellFiles(folder, name, problem, plan)
    runs = None if stored is None else stored.load(identity)
    if runs is None:
        try:
            runs, results = running.run_cell(problem, algorithm, plan, words, budget)
        finally:
            identity.accept_own_changes()
        if stored is not None:
            stored.save(runs, results)
    m = cell.instance.seen_objectives = runs.objectives.shape[-1]
    if cell.instance.asked.get("n_objectives", m) != m:
        raise ValueError(f"the problem has {m} objectives")
    return runs, name


def _prepared(out: PathLike) -> Path:
    folder = Path(out).absolute()  # a function may change the working folder
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"cannot write the study to {out}: it is not a folder")
    for name in ("cells", "fronts"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    check_writable(folder / "runs.csv")
    return folder


def _failure(cell: Cell, error: Exception) -> str:
    size = cell.size_rule.given
    where = f"{cell.instance}, {size} members" if isinstance(size, int) else cell.instance
    cause = " ".join(str(error).split())[:300]
    return f"{cell.algorithm} failed on {where}: {type(error).__name__}: {cause}"


def _check_before_work(cells: list[Cell], limits: list[Rule], fronts: Mapping[str, Any]) -> None:
    if unknown := fronts.keys() - {cell.instance.name for cell in cells}:
        name = min(unknown)
        raise ValueError(f"true_fronts has {name!r}, which is not the name of one of the problems")
    for cell in cells:
        if "n_objectives" in cell.instance.asked:
            for rule in (cell.size_rule, *limits):
                rule.require(cell.instance.asked["n_objectives"])


@checks.explaining_keywords
def study(
    problems: Iterable[ProblemLike] | Mapping[str, ProblemLike],
    algorithms: Iterable[AlgorithmLike] | Mapping[str, AlgorithmLike] = ("default",),
    *,
    key: KeyLike,
    runs: int | None = None,
    objectives: int | Iterable[int] | None = None,
    variables: int | Iterable[int] | None = None,
    population_sizes: Size | Iterable[Size] | None = None,
    generations: Size | None = None,
    evaluations: Size | None = None,
    protocol: str | None = None,
    true_fronts: Mapping[str, ArrayLike | Callable[[int], ArrayLike]] | None = None,
    conventional: bool = False,
    out: PathLike | None = None,
    progress: bool = False,
) -> Study:
    """Runs every algorithm on every problem several times, and compares them by statistical tests.

    One algorithm on one problem at one size is a cell, and its runs go as one batch. A cell that
    fails gets a warning, and the study goes on. A population size or a budget is a number, a dict
    by the number of objectives, or a function of `(n_objectives, n_variables)`.

    Args:
        problems: A list, or a dict that names them. Each is a built-in name, a `Problem`, or a
            function that returns one and may take `n_objectives` and `n_variables`.
        algorithms: Likewise: names, "default", classes, instances or `SavedFronts`. The others are
            tested against the first. By default there is only jmoga's default.
        key: An int or a JAX key. Run `i` of every cell uses `jax.random.split(key, runs)[i]`.
        runs: The number of runs in each cell; by default 11.
        objectives: The numbers of objectives to try. By default each problem has its usual number.
            A problem of fixed size runs once.
        variables: The numbers of variables to try, likewise.
        population_sizes: One size, or a list to try; by default each algorithm's own.
        generations: The budget, as for `minimize`.
        evaluations: The budget, as for `minimize`.
        protocol: "cec2017" fills in what is not given: 31 runs at 5, 10 and 15 objectives, 25
            members for each objective, and 10,000 evaluations for each variable but at least
            100,000.
        true_fronts: The fronts of your own problems, by name: an array, or a function of the number
            of objectives. Where none is known, the runs' fronts are pooled.
        conventional: Score DTLZ5, DTLZ6 and WFG3 against the curves that papers use, where their
            true fronts are not known. Off by default.
        out: A folder for the tables, fronts and pictures. Each cell is saved there as it ends, and
            is not run again while its settings, code and data stay the same. By default nothing is
            written.
        progress: Show a progress bar. Off by default.

    Returns:
        The `Study`, which prints as a table.

    Raises:
        ValueError: If a name is unknown, or a size or budget does not cover the problems.

    Example:
        >>> import jmoga
        >>> algorithms = [jmoga.NSGA2(20), jmoga.RandomSearch(20)]
        >>> problems = {"ZDT1": jmoga.problems.zdt1(5)}
        >>> found = jmoga.study(problems, algorithms, key=0, runs=10, generations=50)
        >>> [row["runs"] for row in found.summary]
        [10, 10]
    """
    from tqdm.auto import tqdm

    settings = with_protocol(
        protocol, runs=runs, objectives=objectives, population_sizes=population_sizes,
        generations=generations, evaluations=evaluations,
    )  # fmt: skip
    cells = cells_of(
        problems, algorithms, settings["objectives"], variables, settings["population_sizes"]
    )
    budget_names = (name for name in ("generations", "evaluations") if settings[name] is not None)
    limits = [Rule.checked(name, settings[name]) for name in budget_names]
    fronts = true_fronts or {}
    conventional = checks.flag("conventional", conventional)
    progress = checks.flag("progress", progress)
    _check_before_work(cells, limits, fronts)

    @functools.cache
    def reference_of(instance: Instance) -> Reference | None:
        given = fronts.get(instance.name)
        return references.known(instance.problem, instance.n_objectives, given, conventional)

    finished = {}
    failures = {}
    with without_mesh():
        words = keys_of(key, _USUAL_RUNS if settings["runs"] is None else settings["runs"])
        folder = None if out is None else _prepared(out)
        # Saved fronts come last, since only a run shows a host function's number of objectives.
        turns = sorted(enumerate(cells), key=lambda turn: turn[1].is_saved)
        for place, cell in tqdm(turns, unit="cell", leave=False, disable=not progress):
            try:
                cell_runs, name = _runs_of(cell, words, limits, folder)
                finished[place] = Finished(cell, cell_runs, name, reference_of(cell.instance))
            except Exception as error:
                failures[place] = _failure(cell, error)
                checks.warn(failures[place], ResultWarning)
        in_order = [finished[place] for place in sorted(finished)]
        found = Study(cells, in_order, [failures[place] for place in sorted(failures)])
    if folder is not None:
        found._write(folder)
    return found
