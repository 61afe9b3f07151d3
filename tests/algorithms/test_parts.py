"""A stage and an operator, added as docs/architecture.md says."""

import jax.numpy as jnp
import numpy as np

import jmoga
from jmoga._algorithms.default import recipes
from jmoga._algorithms.default.parts import Move, Operator
from jmoga._core.struct import replace
from jmoga._engine.plan.stage import Stage
from jmoga._engine.results.status import Status
from jmoga._engine.search import planning

BOX = jmoga.Real(0, 1, shape=2)


class Counting(Move):
    def init(self, domain, members):
        return jnp.zeros((), members.x.dtype)

    def update(self, memory, feedback):
        return memory + 1

    def __call__(self, mating):
        return jnp.full_like(mating.parent, mating.memory["Counting"] / 8)


def test_an_operator_keeps_its_own_state(monkeypatch):
    monkeypatch.setattr(recipes, "REALS", (recipes.REALS[0], Operator(1e3, Counting())))
    run = jmoga.AskTell(jmoga.Problem(jnp.sin, BOX), jmoga.IndicatorGA(11), key=0)
    for generation in (1, 2, 3):
        run.tell(run.ask())
        assert np.median(run.ask()) == generation / 8


class Halving(Stage):
    def applies(self, plan, shapes):
        return True

    def first(self, plan, x):
        return x / 2

    def candidates(self, plan, run, x):
        return x / 2

    def close(self, plan, run, children):
        return replace(run, stalled=run.stalled + 1)

    def stop(self, plan, run, reasons):
        return reasons | {Status.STALL: run.stalled == 3}


def test_a_stage_serves_compiled_and_host_runs(monkeypatch):
    monkeypatch.setattr(planning, "STAGES", (*planning.STAGES, Halving()))
    for host in (False, True):
        result = jmoga.minimize(jmoga.Problem(lambda x: -x, BOX, host=host), jmoga.NSGA2(8), key=0)
        assert (result.status, result.generations) == ("stall", 3)
        assert 0.3 < result.x.max() <= 0.5
