"""Multi-objective genetic algorithms in JAX."""

import importlib as _importlib
import typing as _typing

from jmoga import indicators, operators, pareto, problems
from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.default.indicator_ga import IndicatorGA
from jmoga._algorithms.moead import MOEAD
from jmoga._algorithms.npga import NPGA
from jmoga._algorithms.nsga2 import NSGA2
from jmoga._algorithms.nsga3 import NSGA3
from jmoga._algorithms.papers.fmoga import FMOGA
from jmoga._algorithms.papers.osyczka import Osyczka
from jmoga._algorithms.random_search import RandomSearch
from jmoga._algorithms.rvea import RVEA
from jmoga._algorithms.selection.constraints import FeasibleFirst, Penalty, Relaxed
from jmoga._algorithms.spea2 import SPEA2
from jmoga._algorithms.surrogate.surrogate_ga import SurrogateGA
from jmoga._algorithms.variation.encodings import BinaryCoded, RealCoded
from jmoga._core.version import __version__ as __version__
from jmoga._core.warning_kinds import JmogaWarning, PrecisionWarning, ResultWarning, StorageWarning
from jmoga._engine.gradients.refine import refine
from jmoga._engine.gradients.settings import GradientSteps
from jmoga._engine.results.batch import Batch
from jmoga._engine.results.result import Result
from jmoga._engine.results.solutions import Solution, Solutions
from jmoga._engine.search.search import Search
from jmoga._host.ask_tell import AskTell
from jmoga._kernels.directions import reference_directions
from jmoga._problem.around import around
from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.variables import Choice, Integer, Permutation, Real
from jmoga._solve.batches.minimize_batch import minimize_batch
from jmoga._solve.cache import use_cache
from jmoga._solve.minimize import minimize
from jmoga._storage.checkpoints.load import load
from jmoga._storage.checkpoints.reading import CheckpointError
from jmoga._studies.report import Study
from jmoga._studies.saved import SavedFronts
from jmoga._studies.study import study

__all__ = [
    "FMOGA",
    "MOEAD",
    "NPGA",
    "NSGA2",
    "NSGA3",
    "RVEA",
    "SPEA2",
    "Algorithm",
    "AskTell",
    "Batch",
    "BinaryCoded",
    "CheckpointError",
    "Choice",
    "Evaluation",
    "FeasibleFirst",
    "GradientSteps",
    "IndicatorGA",
    "Integer",
    "JmogaWarning",
    "Osyczka",
    "Penalty",
    "Permutation",
    "PrecisionWarning",
    "Problem",
    "RandomSearch",
    "Real",
    "RealCoded",
    "Relaxed",
    "Result",
    "ResultWarning",
    "SavedFronts",
    "Search",
    "Solution",
    "Solutions",
    "StorageWarning",
    "Study",
    "SurrogateGA",
    "around",
    "indicators",
    "load",
    "minimize",
    "minimize_batch",
    "operators",
    "pareto",
    "problems",
    "reference_directions",
    "refine",
    "study",
    "use_cache",
]

# matplotlib is optional and slow to import, so jmoga.plot loads on first use.
if _typing.TYPE_CHECKING:
    from jmoga import plot as plot
else:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _importlib.import_module("jmoga.plot")
        raise AttributeError(f"module 'jmoga' has no attribute {name!r}")
