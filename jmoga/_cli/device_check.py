"""`jmoga check`: are the results on JAX's default device right, and how fast is it?"""

import functools
import os
import platform
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jaxlib
import numpy as np

from jmoga import pareto, problems
from jmoga._algorithms.catalog import ALGORITHMS, look_up
from jmoga._algorithms.default.indicator_ga import IndicatorGA
from jmoga._core import checks
from jmoga._core.version import __version__
from jmoga._solve.batches.minimize_batch import minimize_batch
from jmoga._solve.minimize import minimize

USUAL = ["default", "nsga2", "nsga3"]
_WORSE = 1.5  # times the CPU's IGD+; one different rounding makes a run another seed's
Row = tuple[str, str, bool]  # what was tried, what was found, and whether that is right


def _ranks(size: int) -> Iterator[Row]:
    import moocore

    for m in (2, 3, 6):
        for n in (200, 2 * size):
            f = np.random.default_rng(m).integers(0, n, (n, m)).astype(np.float32)
            expected = moocore.pareto_rank(f)
            wrong = np.count_nonzero(np.asarray(pareto.ranks(f)) != expected - expected.min())
            yield f"ranks of {n:,} x {m}", f"{wrong} differ from moocore's", not wrong


def _timed(solve: Callable[[], Any]) -> tuple[Any, str, float]:
    """The result, the first call's time as text, and the warm seconds."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        result = jax.block_until_ready(solve())
        times.append(time.perf_counter() - began)
    return result, f"first call {times[0]:.1f} s", min(times[1:])


def _quality(problem: Any, result: Any) -> float:
    """The median IGD+, which is infinite if any front has a dominated or misreported point."""
    import moocore

    scores = []
    reference = problems.true_front(problem)
    for run in list(result)[:16] if result.shape else [result]:
        front = run.front()
        with jax.default_device(jax.devices("cpu")[0]):
            again = jax.vmap(problem.fn)(front.x)
        again = np.asarray(getattr(again, "objectives", again))
        again = again if again.shape == front.objectives.shape else again.T
        honest = np.allclose(again, front.objectives, rtol=1e-3, atol=1e-3)
        if not (
            honest and front.feasible.all() and moocore.is_nondominated(front.objectives).all()
        ):
            return np.inf
        scores.append(moocore.igd_plus(front.objectives, ref=reference))
    return float(np.median(scores))


def _searches(kind: Any, size: int, runs: int) -> Iterator[Row]:
    plain = problems.dtlz2()
    name = kind.__name__
    solvers: list[Callable[..., Any]] = [minimize, minimize_batch]
    cases = [("dtlz2", plain, *sizes) for sizes in ((100, 0, 100), (100, runs, 100), (size, 0, 10))]
    if kind is IndicatorGA:
        cases.append(("c3_dtlz4", problems.c3_dtlz4(), 100, runs, 100))
    for label, problem, members, lanes, generations in cases:
        single, batch = (
            functools.partial(solve, problem, kind(members), key=0, generations=generations)
            for solve in solvers
        )
        result, first, seconds = _timed(functools.partial(batch, runs=lanes) if lanes else single)
        with jax.default_device(cpu := jax.devices("cpu")[0]):
            on_cpu = batch(runs=min(lanes, 16), devices=[cpu]) if lanes else single()
        own = _quality(problem, result)
        expected = _quality(problem, on_cpu)
        each = 1000 * seconds / generations / max(lanes, 1)
        yield (
            f"{name} on {label}, {max(lanes, 1):,} x {members:,}",
            f"{each:.3g} ms a generation, {first}; IGD+ {own:.4f}, on the CPU {expected:.4f}",
            own <= _WORSE * expected < np.inf,
        )


def _allow_cpu() -> None:
    """The results are compared with the CPU's, which JAX_PLATFORMS may have left out."""
    platforms = jax.config.values["jax_platforms"]
    if platforms and "cpu" not in platforms.split(","):
        jax.config.update("jax_platforms", f"{platforms},cpu")
    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"JAX cannot start on {platforms or 'any device'}: {error}") from error


def check(algorithms: list[str], size: int, runs: int) -> bool:
    """Prints the report line by line, so that a crash leaves what came before."""
    kinds = [
        IndicatorGA if name == "default" else look_up("algorithm", name, ALGORITHMS)
        for name in algorithms
    ]
    size = checks.whole("--population-size", size, 4, checks.MAX_ROWS)
    runs = checks.whole("--runs", runs)
    _allow_cpu()
    device = jax.devices()[0]
    packages = f"jmoga {__version__}, jax {jax.__version__}, jaxlib {jaxlib.__version__}"
    print(f"{packages}; Python {platform.python_version()} on {platform.system()}")
    print(f"{jax.device_count()} x {device.device_kind} ({device.client.platform_version})")
    print(f"XLA_FLAGS={os.environ.get('XLA_FLAGS', '')}")
    if device.platform == "cpu":
        print("JAX sees no GPU, so the CPU is compared with itself. See docs/gpu.md to install.")
    passed = True
    for rows in (_ranks(size), *(_searches(kind, size, runs) for kind in kinds)):
        for tried, found, right in rows:
            print(f"{'ok' if right else 'WRONG':5} {tried}: {found}", flush=True)
            passed &= right
    print("All results are right." if passed else "Some results are WRONG.")
    return passed
