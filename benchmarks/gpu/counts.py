"""What a generation asks of an A100. It needs JAX's CUDA plugin, but no GPU, and times nothing."""

import functools
from unittest import mock

import jax
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.gpu import thunks
from benchmarks.gpu.replay import Replay
from jmoga._algorithms.catalog import ALGORITHMS
from jmoga._core import hardware
from jmoga._core.random import Stream
from jmoga._core.struct import replace
from jmoga._engine.compiled import memory
from jmoga._engine.compiled.engine import Engine
from jmoga._engine.compiled.lanes import Lanes
from jmoga._engine.search import loop
from jmoga._engine.search.planning import make_plan

MAIN = ("IndicatorGA", "NSGA2")
WITH_LOOPS = {"xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUSTOM_CALL,CONDITIONAL,WHILE"}


def _plan(name, problem, size):
    own = jmoga.SurrogateGA(archive_size=64) if name == "SurrogateGA" else ALGORITHMS[name](size)
    return make_plan(getattr(jmoga.problems, problem)(), own, 0)


def _in_lanes(function, lanes):
    """`function(plan, ...)` for one run, or with a stream for each lane."""

    def mapped(plan, streams, *runs):
        return jax.vmap(lambda s, *run: function(replace(plan, stream=s), *run))(streams, *runs)

    return mapped if lanes > 1 else lambda plan, _, *run: function(plan, *run)


def _one_more(plan, run):
    """XLA must not know the number, or it would drop the run's own loop."""
    return loop.advance(plan, run, jax.numpy.minimum(plan.rules.generations, 1))[0]


def generations(name, problem, size, lanes):
    """From the first on, when fronts are most."""
    plan = _plan(name, problem, size)
    streams = Stream.from_words(np.array([[0, lane] for lane in range(lanes)], np.uint32))
    advance = _in_lanes(_one_more, lanes)
    run = jax.jit(_in_lanes(loop.start, lanes))(plan, streams)
    tree, megabytes = thunks.compiled(Replay(advance, counts=False), plan, streams, run)
    counted, found = jax.jit(Replay(advance)), []
    for _ in range(40 if size * lanes <= 100 else 8 if size == 100 else 4):
        run, tally = counted(plan, streams, run)
        found.append(thunks.work(tree, np.asarray(tally.at[0, 0].set(0))))  # a run is entered once
    means = (np.mean([each[key] for each in found]) for key in ("launches", "pieces", "reads"))
    return [*means, max(each["reads"] for each in found), megabytes]


def _table(cells):
    rows = []
    for name, problem, size, lanes in publish.few(cells):
        measure = functools.partial(generations, name, problem, size, lanes)
        launches, pieces, reads, most, megabytes = publish.kept(
            f"gpu-{name}-{problem}-{size}-{lanes}", measure
        )
        members = "4" if name == "SurrogateGA" else f"{size:,}"
        counts = f"{launches:,.0f}", f"{pieces:,.0f}", f"{reads:,.1f}", f"{most:,}"
        rows.append([name, problem, members, f"{lanes:,}", *counts, publish.number(megabytes)])
    headings = ["Algorithm", "Problem", "Members", "Runs", "Launches", "Pieces", "Reads"]
    return [*headings, "Most reads", "MB"], rows


def algorithms():
    cells = [(name, "dtlz2", 100, lanes) for name in ALGORITHMS for lanes in (1, 1024)]
    return _table([*cells, ("IndicatorGA", "osy", 100, 1024)])  # OSY has constraints


def counts():
    """ZDT1 has many fronts at first."""
    small = [(name, "dtlz2", 100, lanes) for name in MAIN for lanes in (1, 64)]
    return _table([*small, ("IndicatorGA", "dtlz2", 10_000, 1), ("NSGA2", "zdt1", 16_384, 1)])


def _outermost(name):
    tree = thunks.compiled(loop.whole_run, _plan(name, "dtlz2", 100), **WITH_LOOPS)[0]
    return [thunk.kind for thunk in tree.parts[0]]


def _memory(name):
    plan = _plan(name, "dtlz2", 10**6)
    return thunks.megabytes(_one_more, plan, loop.start.eval_shape(plan))


def whole():
    rows = []
    for name in publish.few(MAIN):
        kinds = publish.kept(f"graphs-{name}", functools.partial(_outermost, name))
        megabytes = publish.kept(f"memory-{name}", functools.partial(_memory, name))
        pieces = "One graph" if kinds == ["kCommandBuffer"] else f"{len(kinds)} pieces"
        rows.append([name, pieces, publish.number(megabytes)])
    return ["Algorithm", "A whole run, with graphs for loops", "MB at 1,000,000 members"], rows


def _networks():
    """Two losses of a network with 1,312 weights, on 10,000 samples."""
    data = np.random.default_rng(0).normal(size=(10_000, 8)).astype(np.float32)
    shapes = [(8, 32), (32, 31), (31, 2), (2,)]

    def losses(weights):
        hidden = jax.numpy.tanh(jax.numpy.tanh(data @ weights[0]) @ weights[1])
        return ((hidden @ weights[2] + weights[3][None] - data[:, :2]) ** 2).mean(axis=0)

    return jmoga.Problem(losses, [jmoga.Real(-1, 1, shape=shape) for shape in shapes])


def widths():
    """Every program that is compiled for 1,024 runs of networks, with 45 of 60 GB in use."""
    plan, rows, of_program = make_plan(_networks(), None, 0), [], memory.of_program
    engine = Engine(plan, Lanes([plan], np.zeros((1024, 2), np.uint32)), [thunks.a100()])

    def recorded(program):
        rows.append([program.as_text().split()[1].strip(","), f"{of_program(program) / 1e9:.2f}"])
        return of_program(program)

    statistics = {"bytes_limit": 60e9, "bytes_in_use": 45e9}
    with (
        mock.patch.object(hardware, "memory_statistics", return_value=statistics),
        mock.patch.object(memory, "of_program", recorded),
    ):
        engine.plan_memory()
    return ["Program", "GB"], [*rows, ["Runs in a chunk", engine.width]]


if __name__ == "__main__":
    parts = {"gpu-counts": counts, "whole": whole, "algorithms": algorithms, "widths": widths}
    publish.run(__doc__, parts)
