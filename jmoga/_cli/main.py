"""The `jmoga` command."""

import argparse
import contextlib
import functools
import json
import os
import sys
import time
import traceback
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import jax

from jmoga._cli import catalog, device_check, report, streams, study_command
from jmoga._core import files, programs, signals
from jmoga._core.version import __version__
from jmoga._engine.results.result import Result
from jmoga._problem.problem import Problem
from jmoga._solve.batches.minimize_batch import minimize_batch
from jmoga._solve.cache import use_cache
from jmoga._solve.minimize import minimize
from jmoga._storage.checkpoints.load import load

BAD_INPUT = 2
NOTHING_FOUND = 1
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"jmoga: error: {message}\n")


def _parser() -> argparse.ArgumentParser:
    summary = "Multi-objective genetic algorithms in JAX."
    parser = _Parser(prog="jmoga", description=summary, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jmoga {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="show the built-in problems and algorithms")
    run = commands.add_parser("run", help="solve a problem", allow_abbrev=False)
    run.add_argument("problem", metavar="PROBLEM", help="a built-in name, or file.py:name")
    options: list[tuple[str, Any, str, Any, str]] = [
        ("--algorithm", str, "NAME", None, "one from `jmoga list`, or file.py:name"),
        ("--population-size", int, "N", None, "candidates per generation (default: 100)"),
        ("--objectives", int, "N", None, "for a scalable problem"),
        ("--variables", int, "N", None, "for a scalable problem"),
        ("--generations", int, "N", None, "the budget (default: 300)"),
        ("--evaluations", int, "N", None, "a budget that is never exceeded"),
        ("--stall", int, "N", None, "stop after N generations without a new front point"),
        ("--time-limit", float, "SECONDS", None, "stop a single run after this long"),
        ("--seed", int, "N", 0, "the same seed gives the same front (default: 0)"),
        ("--runs", int, "N", None, "a batch of N runs, on all devices"),
        ("--initial", str, "FILE", None, "start points: a CSV file with a column per variable"),
        ("--known", str, "FILE", None, "points with their outputs: a CSV file or a saved result"),
        ("--workers", int, "N", None, "processes for a host function"),
        ("--timeout", float, "SECONDS", None, "a host function's call that takes longer fails"),
        ("--checkpoint", str, "FILE", None, "save to this file, and resume from it"),
        ("--out", str, "FILE", None, "write the front as CSV"),
        ("--plot", str, "FILE", None, "draw the front (.png, .svg, .pdf, .jpg; .html to explore)"),
    ]
    for flag, kind, metavar, default, text in options:
        run.add_argument(flag, type=kind, metavar=metavar, default=default, help=text)
    run.add_argument("--asynchronous", action="store_true", help="keep every worker busy")
    run.add_argument("--json", action="store_true", help="print the summary and fronts as JSON")
    compare = commands.add_parser("study", help="compare algorithms", allow_abbrev=False)
    study_command.add_options(compare)
    check = commands.add_parser("check", help="check and time a GPU", allow_abbrev=False)
    check.add_argument("--algorithms", metavar="NAME", nargs="+", default=device_check.USUAL)
    for flag, default, text in (
        ("--population-size", 10_000, "of the large runs"),
        ("--runs", 1024, "of the batches"),
    ):
        check.add_argument(
            flag, type=int, metavar="N", default=default, help=f"{text} (default: {default})"
        )
    for command in (run, compare):
        command.add_argument("--no-cache", action="store_true", help="keep no compiled programs")
    return parser


def _use_compilation_cache() -> None:
    """Keeps compiled programs for the next command, unless JAX already has a place for them."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    with contextlib.suppress(OSError, RuntimeError):  # no home to write to only costs time
        use_cache()


def _say_compiling() -> None:
    if not sys.stderr.isatty():  # on a terminal, the progress bar says so
        print("jmoga: compiling the search ...", file=sys.stderr, flush=True)


def _user_files(options: argparse.Namespace) -> set[str]:
    if options.command == "check":
        return set()
    studied = options.command == "study"
    names = (
        [*options.problems, *options.algorithms]
        if studied
        else [options.problem, options.algorithm or ""]
    )
    return {os.path.realpath(name.rpartition(":")[0]) for name in names if ":" in name}


def _check_outputs(options: argparse.Namespace) -> None:
    paths = [path for path in (options.out, options.plot, options.checkpoint) if path is not None]
    for path in paths:
        files.check_writable(path)
    taken = [*paths, *({*_user_files(options)} or {os.curdir})]
    if len(set(map(os.path.realpath, taken))) < len(taken):
        raise ValueError("--out, --plot, --checkpoint and the problem must be different files")
    for name, written in (
        ("initial", ["plot", "checkpoint"]),
        ("known", ["plot", "checkpoint", "out"]),
    ):
        source = getattr(options, name)
        others = filter(None, map(vars(options).get, written))
        if source and os.path.realpath(source) in map(os.path.realpath, others):
            raise ValueError(f"--{name} must be another file than --{' and --'.join(written)}")
    if options.plot is not None:
        report.check_picture(options.plot)


def _solve(options: argparse.Namespace, problem: Problem, algorithm: Any) -> Result:
    names: Any = ("generations", "evaluations", "stall", "checkpoint")
    settings = {name: getattr(options, name) for name in names}
    settings |= {"key": options.seed, "progress": sys.stderr.isatty()}
    settings["initial"] = None if options.initial is None else Path(options.initial)
    names = ("time_limit", "workers", "timeout", "asynchronous", "known")
    single = {name: getattr(options, name) for name in names}
    if options.known is not None:
        saved = zipfile.is_zipfile(options.known) and not options.known.endswith((".xlsx", ".ods"))
        single["known"] = (load if saved else Path)(options.known)
    if options.runs is None:
        return minimize(problem, algorithm, **single, **settings)
    for name, value in single.items():
        if value is not None and value is not False:
            advice = "; give --runs a budget instead" if name == "time_limit" else ""
            raise ValueError(f"--{name.replace('_', '-')} is for a single run{advice}")
    return minimize_batch(problem, algorithm, runs=options.runs, **settings)


def _run(options: argparse.Namespace) -> int:
    _check_outputs(options)
    # The function may change the working folder.
    out, plot = (path and os.path.abspath(path) for path in (options.out, options.plot))
    began = time.monotonic()
    with streams.output_to_errors() if options.json else contextlib.nullcontext():
        algorithm = catalog.load_algorithm(options.algorithm, options.population_size)
        problem = catalog.load_problem(options.problem, options.objectives, options.variables)
        result = _solve(options, problem, algorithm)
    found = report.Report(problem, result)
    seconds = time.monotonic() - began
    title = f"{result.algorithm} on {options.problem}"
    if options.out is not None:
        found.write_table(out, numbered=options.runs is not None)
    if options.plot is not None:
        found.write_picture(plot, title)
    if options.json:
        heading = {"problem": options.problem, "algorithm": result.algorithm, "seed": options.seed}
        print(json.dumps({**heading, "seconds": seconds, **found.data()}, allow_nan=False))
    else:
        print(f"{title}, in {seconds:.1f} s with compilation", found.text(), sep="\n")
        for path in filter(None, (options.out, options.plot)):
            print(f"Wrote {path}")
    if any(run.status == "interrupted" for run in found.runs):
        return INTERRUPTED
    return 0 if any(map(len, found.fronts)) else NOTHING_FOUND


def _study(options: argparse.Namespace) -> int:
    return NOTHING_FOUND if study_command.run(options).failures else 0


def _came_from_user_code(error: BaseException, files: set[str]) -> bool:
    """Our own refusals need one line; an exception inside the user's file needs its traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = Path(frames[-1].filename).is_relative_to(Path(__file__).parent.parent)
    theirs = any(os.path.realpath(frame.filename) in files for frame in frames)
    return theirs and not ours


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if options.command == "list":
        print(catalog.listing())
        return 0
    try:
        with warnings.catch_warnings(), signals.termination_interrupts():
            warnings.showwarning = lambda message, *_: print(f"jmoga: {message}", file=sys.stderr)  # type: ignore[assignment,misc]
            if options.command == "check":
                right = device_check.check(
                    options.algorithms, options.population_size, options.runs
                )
                return 0 if right else NOTHING_FOUND
            if options.seed < 0:
                raise ValueError(f"--seed must be at least 0, got {options.seed}")
            if not options.no_cache:
                _use_compilation_cache()
            with programs.watching(functools.cache(_say_compiling)):
                return (_study if options.command == "study" else _run)(options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except (ValueError, TypeError, OSError, ImportError, SyntaxError) as error:
        if _came_from_user_code(error, _user_files(options)):
            raise
        print(f"jmoga: error: {' '.join(str(error).split())}", file=sys.stderr)
        return BAD_INPUT
    finally:
        if arguments is None and getattr(options, "json", False):
            streams.silence_output()  # Fortran, for one, flushes its buffers only at exit
