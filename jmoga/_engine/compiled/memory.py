"""What a run needs of a device's memory, known before its loop is compiled.

Compiling too wide a program can itself fail, since a GPU's compiler tries its kernels out.
"""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoga._core import programs
from jmoga._core.arrays import bytes_of, float_dtype, n_blocks
from jmoga._core.contexts import shapes_on
from jmoga._engine.plan.plan import WORKING_COPIES, Plan
from jmoga._engine.plan.run import Run
from jmoga._kernels.pairs import GPU_TILE
from jmoga._problem.compiled import ONE, CompiledProblem, outputs, repaired
from jmoga._problem.tracing import jaxprs

_BYTES_PER_PAIR = 8  # of rows that survival compares
_WITH_DERIVATIVES = 3  # times the function's own needs


def of_search(plan: Plan, template: Run) -> int:
    """Bytes for all but the function, given the shapes of a run."""
    pairs = min((2 * plan.size) ** 2, GPU_TILE)
    return WORKING_COPIES * bytes_of(template) + _BYTES_PER_PAIR * pairs


def of_program(program: Any) -> int:
    """Bytes for a compiled program's work, and for its results twice: the new and the old."""
    found = program.memory_analysis()
    return 0 if found is None else found.temp_size_in_bytes + 2 * found.output_size_in_bytes


def _every_value(problem: CompiledProblem, n_rows: int) -> int:
    """An upper bound: as if every value that the function computes were kept."""
    n_rows = min(n_rows, problem.rows_at_once)
    most = 0
    for size, traced in (*problem.function.items(), *problem.repair.items()):
        steps = jaxprs.steps(traced.program.jaxpr)
        values = [v.aval for _, step in steps for v in step.outvars if hasattr(v.aval, "dtype")]
        most = max(most, bytes_of(values) * (n_rows if size == ONE else 1))
    return most


def _evaluated(problem: CompiledProblem, x: Any, words: Any) -> Any:
    return outputs(problem, repaired(problem, x)[0], words)


_evaluation = programs.compiled(_evaluated)


def of_function(plan: Plan, device: Any, affordable: float) -> int:
    """Bytes for the evaluations of one run's largest generation.

    A quick upper bound serves if it is `affordable`. Otherwise the function is compiled by itself.
    """
    problem = plan.problem
    n_rows = n_blocks(plan.first_size + plan.retests, len(plan.devices or [device]))
    factor = _WITH_DERIVATIVES if plan.differentiates or plan.gradients is not None else 1
    if (bound := factor * _every_value(problem, n_rows)) <= affordable:
        return bound
    x = jax.ShapeDtypeStruct((n_rows, problem.layout.size), float_dtype())
    words = jax.ShapeDtypeStruct((n_rows, 2), np.uint32) if problem.stochastic else None
    place = NamedSharding(Mesh(np.array([device]), ("device",)), PartitionSpec())
    arguments = shapes_on((problem, x, words), place)
    return factor * of_program(_evaluation.of(problem).lower(*arguments).compile())


def remedy(plan: Plan) -> str:
    at_once = min(plan.problem.rows_at_once, plan.first_size + plan.retests)
    return (
        f"it evaluates {at_once:,} candidates at once, so give Problem a smaller batch_size, or "
        "use a smaller population_size"
    )
