"""Finds problems and algorithms by the names that the command line takes."""

import functools
import importlib.util
import inspect
import os
import sys
from pathlib import Path
from typing import Any

from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.catalog import ALGORITHMS, look_up, sized
from jmoga._algorithms.default.indicator_ga import IndicatorGA
from jmoga._problem.problem import Problem
from jmoga._studies.instances import PROBLEMS


@functools.cache
def _module(file: str, changed: int) -> Any:
    """A file that holds both the problem and the algorithm runs once."""
    path = Path(file)
    taken = path.stem in sys.modules
    spec = importlib.util.spec_from_file_location(f"_{path.stem}" if taken else path.stem, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise FileNotFoundError(f"there is no Python file {file}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # As when the file is run, so that it can import its neighbours.
    sys.path.insert(0, str(path.resolve().parent))
    spec.loader.exec_module(module)
    if taken:  # a worker could not import it by this name
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)
    return module


def _from_file(location: str, what: str, kind: type) -> Any:
    file, _, name = location.rpartition(":")
    if not file or not name or name.endswith(".py"):
        raise ValueError(f"name the {what} in the file too, as in {location.rstrip(':')}:{what}")
    module = _module(
        os.path.abspath(file), os.stat(file).st_mtime_ns if os.path.isfile(file) else 0
    )
    if not hasattr(module, name):
        found = [
            key
            for key, value in vars(module).items()
            if isinstance(value, kind) or (isinstance(value, type) and issubclass(value, kind))
        ]
        raise ValueError(f"{file} has no {name!r}; its {what}s are: {', '.join(found) or 'none'}")
    return getattr(module, name)


def _in_file(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def for_study(names: list[str], what: str, kind: type) -> dict[str, Any]:
    """Built-in names as they are, and each `file.py:name` as the object, under its own name."""
    short = [name.rpartition(":")[2] for name in names]
    return {
        name if short.count(own) > 1 else own: _from_file(name, what, kind)
        if _in_file(name)
        else name
        for name, own in zip(names, short, strict=True)
    }


def load_algorithm(name: str | None, population_size: int | None) -> Algorithm | None:
    """A built-in name, or `file.py:name` of a subclass of Algorithm or of an instance of one."""
    if name is None or name == "default":
        return None if population_size is None else IndicatorGA(population_size)
    found = (
        _from_file(name, "algorithm", Algorithm)
        if _in_file(name)
        else look_up("algorithm", name, ALGORITHMS)
    )
    return sized(found, population_size, name)


def load_problem(name: str, n_objectives: int | None, n_variables: int | None) -> Problem:
    """A built-in name, or `file.py:name` of a Problem or of a function that returns one."""
    source = (
        _from_file(name, "problem", Problem)
        if _in_file(name)
        else look_up("problem", name, PROBLEMS)
    )
    sizes = {"n_objectives": n_objectives, "n_variables": n_variables}
    sizes = {key: value for key, value in sizes.items() if value is not None}
    parameters = inspect.signature(source).parameters if callable(source) else {}
    if refused := sizes.keys() - parameters.keys():
        what = min(refused).removeprefix("n_")
        raise ValueError(f"{name} has a fixed number of {what}; leave out --{what}")
    buildable = all(key in sizes or p.default is not p.empty for key, p in parameters.items())
    problem = source(**sizes) if callable(source) and buildable else source
    if not isinstance(problem, Problem):
        raise TypeError(
            f"{name} must be a jmoga.Problem, or a function of no arguments that returns one"
        )
    return problem


def listing() -> str:
    lines = []
    for title, table in (("Problems", PROBLEMS), ("Algorithms", ALGORITHMS)):
        lines.append(f"{title}:")
        lines += [f"  {name:18}{str(item.__doc__).splitlines()[0]}" for name, item in table.items()]
    return "\n".join(lines)
