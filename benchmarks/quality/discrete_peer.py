"""pymoo's NSGA-II with the operators that its manual gives for each discrete kind."""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.sampling import Sampling
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling, PermutationRandomSampling


def _top(scores, count):
    """A mask of the `count` greatest scores in each row."""
    return (-scores).argsort(axis=-1).argsort(axis=-1) < count


class TenthOfAll(Sampling):
    def _do(self, problem, n_samples, random_state=None, **options):
        return _top(random_state.random((n_samples, problem.n_var)), (problem.n_var + 9) // 10)


class KeepShared(Crossover):
    """Items of both parents stay, and items of one fill the subset up."""

    def __init__(self):
        super().__init__(2, 1)

    def _do(self, problem, parents, random_state=None, **options):
        scores = parents.sum(axis=0) + random_state.random(parents.shape[1:])
        return _top(scores, parents[0].sum(axis=1, keepdims=True))[None]


class Exchange(Mutation):
    def _do(self, problem, x, random_state=None, **options):
        scores = random_state.random(x.shape)
        return x ^ _top(scores + x, 1) ^ _top(scores - x, 1)


OPERATORS = {
    "two-point": (BinaryRandomSampling, TwoPointCrossover, BitflipMutation),
    "uniform": (BinaryRandomSampling, UniformCrossover, BitflipMutation),
    "subset": (TenthOfAll, KeepShared, Exchange),
    "order": (PermutationRandomSampling, OrderCrossover, InversionMutation),
}


def build(name):
    sampling, crossover, mutation = (part() for part in OPERATORS[name])
    return NSGA2(100, sampling=sampling, crossover=crossover, mutation=mutation)
