"""The league's problems. A changed problem needs a new name, since scores are kept by name."""

import copy
import functools

import numpy as np
from pymoo.problems import get_problem

from benchmarks.judges import built_in, suites, traps
from benchmarks.judges.judge import Judge, from_pymoo
from benchmarks.league.task import Task
from benchmarks.quality.cases import Case
from jmoga import Integer, problems

_RUGGED = ("zdt4", "dtlz1", "dtlz3", "wfg4", "wfg9")
_SOLVED_POINTS = 200


def _known(posed):
    return functools.partial(problems.true_front, posed, 1000)


def classic(name, n_objectives, n_variables):
    """One of jmoga's problems, which pymoo's version judges."""
    case = Case(name, n_objectives, n_variables)
    posed = case.for_jmoga()
    known = None if name in ("welded_beam", "car_side_impact") else _known(posed)
    label = f"{case}-{n_variables}"
    return Task(label, case.judge(), str(case), known, posed, rugged=name in _RUGGED)


def shifted(name, n_objectives, n_variables):
    optimum = "lower" if name in ("zdt1", "zdt2", "zdt3", "zdt6", "dtlz6", "dtlz7") else "centre"
    return classic(name, n_objectives, n_variables).shifted(optimum, n_objectives - 1)


def own(name, *settings, known=True):
    """One of jmoga's problems, which `built_in` judges."""
    posed, label = getattr(problems, name)(*settings), "-".join(map(str, (name, *settings)))
    judge = getattr(built_in, name)(*settings)
    signs = np.where(posed.maximize, -1, 1)
    return Task(label, judge, label, (lambda: signs * _known(posed)()) if known else None, posed)


def lircmop(number):
    name = f"lircmop{number}"
    posed = getattr(problems, name)()
    return Task(name, built_in.lircmop(number), name, _known(posed), posed)


def _swept_front(problem, least_distance):
    """MW, CTP and DAS-CMOP depend on a place and a distance g alone, so a grid finds the front."""
    m, grid = problem.n_obj, copy.copy(problem)
    places = [np.linspace(0, upper, 2001 if m == 2 else 101) for upper in problem.xu[: m - 1]]
    extra = 3 * np.linspace(0, 1, 601 if m == 2 else 101) ** 2
    *place, g = (axis.ravel() for axis in np.meshgrid(*places, least_distance + 1e-9 + extra))
    distance = g[:, None] if "DASCMOP" in type(problem).__name__ else g
    grid.g1 = grid.g2 = grid.g3 = grid.calc_g = lambda x: distance
    found = {}
    with np.errstate(all="ignore"):
        grid._evaluate(np.column_stack([*place, g]), found)
    feasible = np.all(found["G"].reshape(len(g), -1) <= 0, axis=1)
    return found["F"][feasible & np.isfinite(found["F"]).all(axis=1)]


def _from_pymoo(name, problem, least_distance, rugged):
    known = functools.partial(_swept_front, problem, least_distance)
    return Task(name, from_pymoo(problem), name, known, None, (10_000, 30_000), rugged, host=True)


def mw(number):
    name = f"mw{number}"
    return _from_pymoo(name, get_problem(name), 1, rugged=number in (2, 6, 8, 10, 13))


def ctp(number):
    problem = get_problem(f"ctp{number}", n_var=10, option="multimodal")
    return _from_pymoo(f"ctp{number}", problem, 1, rugged=True).shifted("centre", 1)


def das_cmop(number, difficulty):
    problem = get_problem(f"dascmop{number}", difficulty)
    least_distance = 0.5 if problem.zeta else 0
    return _from_pymoo(f"dascmop{number}-{difficulty}", problem, least_distance, 4 <= number <= 8)


def compiled_das_cmop(number, difficulty):
    theirs = get_problem(f"dascmop{number}", difficulty)
    posed = suites.das_cmop(number, theirs.eta, theirs.zeta, theirs.gamma).problem()
    return das_cmop(number, difficulty).variant("compiled", posed=posed, host=False)


def uf(number):
    name, known = f"uf{number}", functools.partial(suites.uf_front, number)
    return Task(name, suites.uf(number), name, known, rugged=number in (3, 5, 6, 10))


def smop(number, size):
    known = functools.partial(suites.smop_front, number)
    return Task(f"smop{number}-{size}", suites.smop(number, size), f"smop{number}", known)


def maf(number, n_objectives):
    name = f"maf{number}-{n_objectives}"

    def known():  # the releases, which import this module too, have no MaF
        return _known(getattr(problems, f"maf{number}")(n_objectives))()

    task = Task(name, suites.maf(number, n_objectives), name, known, rugged=number != 6)
    return task.shifted("centre", n_objectives - 1)


def with_bands(n_objectives):
    """DC2-DTLZ1, whose infeasible bands lie across the way to DTLZ1's front."""
    name, size = f"dc2dtlz1-{n_objectives}", n_objectives + 4
    judge = from_pymoo(get_problem("dc2dtlz1", n_var=size, n_obj=n_objectives))
    known = _known(problems.dtlz1(n_objectives))
    return Task(name, judge, f"dtlz1-{n_objectives}", known, rugged=True, host=True)


def convex(name, judge):
    known = functools.partial(traps.slsqp_front, judge, _SOLVED_POINTS)
    return Task(name, judge, name, known, budgets=(10_000, 30_000))


def fenced(size, n_inequalities=0, n_equalities=0):
    name = f"fenced-{size}-{n_inequalities}-{n_equalities}"
    return convex(name, traps.fenced(size, n_inequalities, n_equalities))


def distances(size):
    return Task(f"distances-{size}", traps.distances(size, 1), "distances", traps.distances_front)


def on_a_grid(task):
    """A task in the unit box, with 101 whole values for each variable."""
    values, space = task.judge.values, Integer(0, 100, shape=task.judge.space.shape)
    judge = Judge(lambda x, library: values(x / 100, library), space)
    return task.variant("integers", judge=judge, budgets=(2_000, 10_000))


def _outside_suites():
    yield from (shifted(f"zdt{n}", 2, 30) for n in (1, 2, 3))
    yield from (shifted(f"zdt{n}", 2, 10) for n in (4, 6))
    yield from (shifted(f"dtlz{n}", 3, 12) for n in range(1, 8))
    yield from (classic(f"wfg{n}", 3, 14) for n in (1, 2, 4, 6, 8, 9))
    yield from (classic(f"wfg{n}", 2, 14) for n in (3, 5, 7))
    yield from (uf(n) for n in range(1, 11) if n != 8)
    yield uf(8).at(30_000, 300_000)
    yield from map(mw, range(1, 15))
    yield from map(ctp, (2, 3, 4, 7))
    yield from (das_cmop(n, difficulty) for n in (4, 5, 6) for difficulty in (4, 8, 12))
    yield from (das_cmop(n, 8) for n in (1, 2, 3, 7, 9))
    yield from (compiled_das_cmop(n, 8) for n in (1, 4))
    yield from (lircmop(n).at(30_000, 100_000) for n in (1, 4, 5, 8, 9, 12))
    yield from (smop(n, 100).at(5_000, 20_000) for n in (1, 2, 5))
    yield from (smop(n, 1000).at(100_000) for n in (1, 5))


def _engineering():
    yield classic("osy", 2, 6)
    yield classic("tnk", 2, 2)
    yield classic("welded_beam", 2, 4)
    yield classic("car_side_impact", 3, 7)
    yield classic("car_side_impact", 3, 7).on_host()
    yield Task("lake", traps.Lake().judge(), "lake", budgets=(10_000,))
    for name in ("portfolio", "cut_sphere", "dispatch"):
        task = own(name).at(10_000, 30_000)
        yield from (task, task.on_host(), task.unsigned(2 if name == "dispatch" else 1))
    for name in ("ordered", "polytope", "cones"):
        task = convex(name, traps.constrained(name))
        yield from (task, task.on_host())


def _bits_orders_and_noise():
    yield own("knapsack", 200)
    yield own("subset_selection", 100, known=False)
    yield own("tour", 40, known=False)
    yield own("flow_shop", 20, known=False)
    yield shifted("zdt1", 2, 5).noisy(0.1).at(10_000, 30_000)
    yield shifted("dtlz2", 3, 7).noisy(0.1).at(10_000, 30_000)


def _many_variables():
    for name, m, size in [("zdt4", 2, 100), ("zdt6", 2, 100), ("dtlz3", 3, 60)]:
        yield from (each(name, m, size).at(20_000, 100_000) for each in (classic, shifted))
    for name, m, size in [("zdt3", 2, 100), ("dtlz7", 3, 60)]:
        yield from (each(name, m, size).at(20_000, 100_000) for each in (classic, shifted))
    yield from (classic(f"wfg{n}", 3, 60).at(20_000, 100_000) for n in (4, 6))
    yield distances(100).at(20_000, 100_000)
    yield distances(1000).at(20_000, 100_000)


def _many_objectives():
    tasks = [maf(number, m) for m in (5, 10) for number in (3, 4, 6)]
    tasks += [shifted(name, 10, 19) for name in ("dtlz1", "dtlz2", "dtlz7", "inverted_dtlz1")]
    tasks += [classic("wfg9", 10, 28), classic("c2_dtlz2", 10, 19), with_bands(10)]
    return [task.at(20_000, 60_000) for task in tasks]


def _smooth_and_rugged(n_objectives, n_variables):
    return [shifted(name, n_objectives, n_variables) for name in ("dtlz2", "dtlz1")]


def _both_ways(task):
    return [task, task.roughened()]


def _around_thresholds():
    """See `jmoga/_core/thresholds.py`."""
    for size in (7, 8, 49, 50):
        yield from _smooth_and_rugged(2, size)
    for m in (4, 6, 7):
        yield from (task.at(10_000, 30_000) for task in _smooth_and_rugged(m, m + 7))
    for size, members in [(50, 19), (50, 20), (12, 39), (12, 40)]:
        for task in _smooth_and_rugged(2, size):
            yield task.with_members(members).at(4_000, 20_000)
    for members in (2048, 2049):
        yield from (task.with_members(members).at(100_000) for task in _smooth_and_rugged(3, 7))
    for size in (7, 8):
        yield from map(on_a_grid, _both_ways(distances(size)))
    for n_inequalities in (7, 8):
        for task in _both_ways(fenced(20, n_inequalities)):
            yield from (task, task.on_host())
    for n_equalities in (32, 33):
        yield from (task.at(10_000) for task in _both_ways(fenced(45, 0, n_equalities)))
    for size in (12, 13):
        yield from (task.on_host() for task in _both_ways(fenced(size, 0, 2)))
    yield from (task.as_costly(500, 600, 25_000, 30_000) for task in _both_ways(distances(6)))
    for size in (100, 101):
        yield from (task.as_costly(200) for task in _both_ways(distances(size)))


@functools.cache
def all_tasks():
    groups = (
        _outside_suites, _engineering, _bits_orders_and_noise, _many_variables, _many_objectives,
        _around_thresholds,
    )  # fmt: skip
    return {task.name: task for group in groups for task in group()}
