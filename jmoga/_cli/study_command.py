"""The options of `jmoga study`."""

import argparse
import ast
import operator
import sys
from pathlib import Path
from typing import Any

from jmoga._algorithms.base import Algorithm
from jmoga._cli import catalog
from jmoga._problem.problem import Problem
from jmoga._studies import tables
from jmoga._studies.protocol import PROTOCOLS
from jmoga._studies.report import Study
from jmoga._studies.saved import SavedFronts
from jmoga._studies.study import study

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
}
_FUNCTIONS = {"max": max, "min": min}
_SIZE_FORMS = "a number, numbers by objectives as in 3:91,5:210, or a formula as in 25*m or 500*d"


def _value_of(node: ast.expr, sizes: dict[str, int]) -> int:
    match node:
        case ast.Constant(value=int(number)):
            return number
        case ast.Name(id=name) if name in sizes:
            return sizes[name]
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return int(_OPERATORS[type(sign)](_value_of(left, sizes), _value_of(right, sizes)))
        case ast.Call(ast.Name(id=name), [_, *_] as arguments, []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value_of(argument, sizes) for argument in arguments)
    raise ValueError


def _size(text: str) -> Any:
    """In a formula, m is the number of objectives and d that of variables."""
    try:
        if ":" in text:
            pairs = (pair.split(":") for pair in text.split(","))
            return {int(objectives): int(size) for objectives, size in pairs}
        if text.strip().lstrip("+-").replace("_", "").isdigit():
            return int(text)
        formula = ast.parse(text.strip(), mode="eval").body
        _value_of(formula, {"m": 1009, "d": 100_003})
    except (ValueError, SyntaxError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not {_SIZE_FORMS}") from None
    return lambda m, d: _value_of(formula, {"m": m, "d": d})


def _fronts(text: str) -> tuple[str, str]:
    name, _, pattern = text.partition("=")
    if not name or not pattern:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=PATTERN")
    return name, pattern


def add_options(command: argparse.ArgumentParser) -> None:
    command.epilog = f"A SIZE is {_SIZE_FORMS}, where m counts objectives and d variables."
    add = command.add_argument
    add("problems", metavar="PROBLEM", nargs="+", help="as for `run`")
    add(
        "--algorithms",
        metavar="NAME",
        nargs="+",
        default=["default"],
        help="the first is the baseline",
    )
    add(
        "--fronts", metavar="NAME=PATTERN", nargs="+", action="extend", type=_fronts, default=[],
        help="another tool's results: a path with {problem}, {objectives} and {run} in it",
    )  # fmt: skip
    add("--protocol", choices=PROTOCOLS, help="a competition's sizes, budgets and number of runs")
    for flag in ("--objectives", "--variables"):
        add(
            flag, type=int, metavar="N", nargs="+", help="the numbers to try, for scalable problems"
        )
    add("--population-sizes", type=_size, metavar="SIZE", nargs="+", help="to try (default: 100)")
    add("--generations", type=_size, metavar="SIZE", help="the budget (default: 300)")
    add("--evaluations", type=_size, metavar="SIZE", help="a budget that is never exceeded")
    add("--runs", type=int, metavar="N", help="seeds for each cell (default: 11)")
    add("--seed", type=int, metavar="N", default=0, help="the same gives the same (default: 0)")
    add("--conventional", action="store_true", help="score DTLZ5, DTLZ6 and WFG3 on their curves")
    add("--indicator", choices=tables.TITLES, default="igd_plus", help="(default: igd_plus)")
    add("--summary", choices=tables.SPREADS, default="median", help="(default: median)")
    add("--uncorrected", action="store_true", help="test without Holm's correction")
    add("--out", metavar="FOLDER", default="study", help="also to resume from (default: study)")


def run(options: argparse.Namespace) -> Study:
    folder = Path(options.out).absolute()
    algorithms = catalog.for_study(options.algorithms, "algorithm", Algorithm)
    for name, pattern in options.fronts:
        if name in algorithms:
            raise ValueError(f"two columns have the name {name}; give --fronts another")
        algorithms[name] = SavedFronts(pattern)
    names = (
        "runs", "objectives", "variables", "population_sizes", "generations", "evaluations",
        "protocol", "conventional", "out",
    )  # fmt: skip
    found = study(
        catalog.for_study(options.problems, "problem", Problem),
        algorithms,
        key=options.seed,
        progress=sys.stderr.isatty(),
        **{name: getattr(options, name) for name in names},
    )
    choices = options.indicator, options.summary, not options.uncorrected
    found._write_tables(folder, *choices)
    print(found.table("text", *choices), f"Wrote {options.out}", sep="\n")
    return found
