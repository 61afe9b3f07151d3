"""The default on equalities, narrow feasible regions, bits and orders, beside pymoo."""

import dataclasses
import functools

import numpy as np
from pymoo.algorithms.moo.ctaea import CTAEA
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.problems import get_problem

import jmoga
from benchmarks import publish
from benchmarks.judges import built_in
from benchmarks.judges.judge import from_pymoo
from benchmarks.quality import discrete_peer
from benchmarks.quality.cases import SEEDS
from benchmarks.quality.peer_runs import for_pymoo, pymoo_fronts
from benchmarks.quality.pymoo_fronts import directions
from benchmarks.quality.yardsticks import Peer, yardstick
from jmoga import problems

PEER_SEEDS = range(3)
EQUALITIES = {
    "portfolio": "linear",
    "cut_sphere": "curved",
    "balances *": "linear",
    "dispatch *": "curved",
}
LIRCMOP_TUNING, MW_TUNING = (1, 3, 5, 7, 9, 11), (2, 6, 10, 13)
DISCRETE = {
    "knapsack-500": ("uniform", "two-point"),
    "subset_selection-100": ("subset",),
    "tour-40": ("order",),
    "flow_shop-20": ("order",),
    "knapsack-200 *": ("uniform", "two-point"),
    "subset_selection-200 *": ("subset",),
    "tour-70 *": ("order",),
    "flow_shop-40 *": ("order",),
}


def minimised(problem, f):
    return np.asarray(f, float) * np.where(problem.maximize, -1, 1)


def front_of(problem, judge, seed, evaluations, **options):
    return judge.front_of(jmoga.minimize(problem, key=seed, evaluations=evaluations, **options))


def shares(label, problem, judge, share, evaluations, **options):
    def measure():
        return [share(front_of(problem, judge, seed, evaluations, **options)) for seed in SEEDS]

    return publish.kept(f"hard-{label}-{evaluations}", measure)


def true_yardstick(name, problem):
    return yardstick(name, lambda: minimised(problem, problems.true_front(problem, 2000)))


def pooled_yardstick(name, problem, judge, peers, evaluations):
    """The peers' last fronts, with three runs of the default at four times the budget."""

    def pooled():
        own = [front_of(problem, judge, seed, 4 * evaluations) for seed in (100, 101, 102)]
        return np.concatenate([*own, *(f for peer in peers for f in peer.best_points())])

    def early():
        return np.concatenate([peer.fronts(seed)[0] for peer in peers for seed in peer.seeds])

    # A flow shop's front is so short that most runs would score 0 on its own range.
    return yardstick(name, pooled, early if "flow_shop" in name else None)


def equalities(label):
    name = label.rstrip(" *")
    problem, judge = getattr(problems, name)(), getattr(built_in, name)()
    share = true_yardstick(name, problem)
    medians = (
        np.median(shares(f"{name}-{each.host}", each, judge, share, 30_000))
        for each in (problem, judge.problem(host=True))
    )
    stopped = (
        np.median(shares(f"{name}-stopped", problem, judge, share, 30_000, tolerance=1e-3))
        if name == "balances"
        else None
    )
    return label, EQUALITIES[label], *medians, stopped


def constrained_peers(name, make, evaluations):
    def run(build, seed):
        problem = make()
        return pymoo_fronts(problem, build(problem), seed, [evaluations])

    builders = {
        "NSGA2": lambda problem: NSGA2(100),
        "CTAEA": lambda problem: CTAEA(directions(problem.n_obj)),
    }
    return [
        Peer(name, peer, PEER_SEEDS, [evaluations], functools.partial(run, build))
        for peer, build in builders.items()
    ]


def in_other_units(problem):
    def rescaled(x):
        found = problem.fn(x)
        return dataclasses.replace(found, ge_zero=[1e6 * found.ge_zero[0], *found.ge_zero[1:]])

    return dataclasses.replace(problem, fn=rescaled)


def lircmop(number):
    name = f"lircmop{number}"
    problem, judge = getattr(problems, name)(), built_in.lircmop(number)
    share = true_yardstick(name, problem)
    own = shares(name, problem, judge, share, 100_000)
    peers = (
        peer.medians(share)[0]
        for peer in constrained_peers(name, lambda: for_pymoo(problem), 100_000)
    )
    rescaled = (
        np.median(shares(f"{name}-units", in_other_units(problem), judge, share, 100_000))
        if number in (2, 8)
        else None
    )
    return (
        name + " *" * (number not in LIRCMOP_TUNING),
        np.median(own),
        min(own),
        max(own),
        rescaled,
        *peers,
    )


def mw(number):
    """pymoo's own functions, on the host."""
    name, theirs = f"mw{number}", get_problem(f"mw{number}")
    judge = from_pymoo(theirs)
    problem = judge.problem(host=True)
    peers = constrained_peers(name, lambda: theirs, 30_000)
    share = pooled_yardstick(name, problem, judge, peers[:1], 15_000)
    return (
        name + " *" * (number not in MW_TUNING),
        np.median(shares(name, problem, judge, share, 30_000)),
        *(peer.medians(share)[0] for peer in peers),
    )


def discrete(label):
    name, operators, budgets = label.rstrip(" *"), DISCRETE[label], [10_000, 50_000]
    kind, size = name.split("-")
    instance = 1 if label.endswith("*") else 0
    problem = getattr(problems, kind)(int(size), seed=instance)
    judge = getattr(built_in, kind)(int(size), seed=instance)

    def run(operator, seed):
        return pymoo_fronts(for_pymoo(problem, int), discrete_peer.build(operator), seed, budgets)

    peers = [
        Peer(name, each, PEER_SEEDS, budgets, functools.partial(run, each)) for each in operators
    ]
    share = (
        true_yardstick(name, problem)
        if "knapsack" in name
        else pooled_yardstick(name, problem, judge, peers, 50_000)
    )
    theirs = np.max([peer.medians(share) for peer in peers], axis=0)
    ours = [np.median(shares(name, problem, judge, share, budget)) for budget in budgets]
    return label, ours[0], theirs[0], ours[1], theirs[1]


PARTS = {
    "equalities": (
        equalities,
        EQUALITIES,
        ["Equalities", "Compiled", "On the host", "Stopped by `tolerance=1e-3`"],
    ),
    "lircmop": (
        lircmop,
        range(1, 13),
        ["Default", "Worst seed", "Best seed", "One constraint times 1e6", "NSGA-II", "C-TAEA"],
    ),
    "mw": (mw, range(1, 15), ["Default", "NSGA-II", "C-TAEA"]),
    "discrete": (discrete, DISCRETE, ["Default at 10,000", "pymoo", "Default at 50,000", "pymoo"]),
}


def _table(part):
    measure, cases, headings = PARTS[part]
    rows = [measure(case) for case in publish.few(cases)]
    if part in ("lircmop", "mw"):
        columns = list(zip(*rows, strict=True))[1:]
        rows.append(["Mean", *(None if None in column else np.mean(column) for column in columns)])
    texts = [
        [v if isinstance(v, str) else "" if v is None else f"{v:.3f}" for v in row] for row in rows
    ]
    return ["Problem", *headings], texts


if __name__ == "__main__":
    publish.run(__doc__, {part: functools.partial(_table, part) for part in PARTS}, "pymoo")
