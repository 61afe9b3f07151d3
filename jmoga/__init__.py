"""Multi-objective genetic algorithms in JAX."""

import importlib as _importlib

from jmoga import indicators, pareto, problems
from jmoga._algorithms.fmoga import FMOGA
from jmoga._algorithms.indicator_ga import IndicatorGA
from jmoga._algorithms.moead import MOEAD
from jmoga._algorithms.npga import NPGA
from jmoga._algorithms.nsga2 import NSGA2
from jmoga._algorithms.nsga3 import NSGA3
from jmoga._algorithms.osyczka import Osyczka
from jmoga._algorithms.random_search import RandomSearch
from jmoga._algorithms.rvea import RVEA
from jmoga._algorithms.spea2 import SPEA2
from jmoga._core.problem import Evaluation, Problem
from jmoga._core.variables import Choice, Integer, Real
from jmoga._driver.batch import Batch
from jmoga._driver.gradients import GradientSteps
from jmoga._driver.refine import refine
from jmoga._driver.result import Result
from jmoga._driver.solutions import Solution, Solutions
from jmoga._edge.ask_tell import AskTell
from jmoga._edge.checkpoint import CheckpointError
from jmoga._edge.minimize import minimize
from jmoga._edge.minimize_batch import minimize_batch
from jmoga._operators.constraints import FeasibleFirst, Penalty
from jmoga._operators.directions import reference_directions
from jmoga._operators.encodings import BinaryCoded, RealCoded

__version__ = "0.1.0"
__all__ = [
    "FMOGA",
    "MOEAD",
    "NPGA",
    "NSGA2",
    "NSGA3",
    "RVEA",
    "SPEA2",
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
    "Osyczka",
    "Penalty",
    "Problem",
    "RandomSearch",
    "Real",
    "RealCoded",
    "Result",
    "Solution",
    "Solutions",
    "indicators",
    "minimize",
    "minimize_batch",
    "pareto",
    "problems",
    "reference_directions",
    "refine",
]


def __getattr__(name: str) -> object:
    # matplotlib is optional and slow to import, so jmoga.plot loads on first use.
    if name == "plot":
        return _importlib.import_module("jmoga.plot")
    raise AttributeError(f"module 'jmoga' has no attribute {name!r}")
