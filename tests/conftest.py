import importlib.metadata
import os
import shutil
import tempfile

# One compilation cache serves every worker and child process of a test run, and no other run.
OWNS_CACHE = "JAX_COMPILATION_CACHE_DIR" not in os.environ
if OWNS_CACHE:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jmoga-tests-")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on another worker's core
# These settings compile much faster. Some tests' child processes use XLA's defaults.
FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if importlib.metadata.version("jaxlib").startswith("0.10."):
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(FLAGS))

import jax  # noqa: E402
import pytest  # noqa: E402
from support import ALGORITHMS  # noqa: E402

from jmoga import FMOGA, NSGA2, IndicatorGA, Osyczka  # noqa: E402

QUICK = ("test_contract", "test_layout", "test_refusals", "test_solutions", "test_tables")


def pytest_unconfigure():
    if OWNS_CACHE:
        shutil.rmtree(os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share compiled programs go to one worker: those of an algorithm, or of a file.

    Files that wait for other processes go first, so that no worker ends alone.
    """
    items.sort(key=lambda item: item.path.parent.name not in ("checkpoints", "batches", "studies"))
    for item in items:
        algorithm = getattr(item, "callspec", None) and item.callspec.params.get("kind")
        if item.get_closest_marker("slow_beyond_default"):
            if algorithm is not IndicatorGA:
                item.add_marker(pytest.mark.slow)
        elif item.get_closest_marker("slow_beyond_default_and_papers"):
            if algorithm not in (IndicatorGA, FMOGA, Osyczka):
                item.add_marker(pytest.mark.slow)
        elif item.path.stem in QUICK and algorithm in (None, NSGA2):
            item.add_marker(pytest.mark.quick)
        item.add_marker(
            pytest.mark.xdist_group(algorithm.__name__ if algorithm else item.path.stem)
        )


@pytest.fixture(params=ALGORITHMS, ids=lambda kind: kind.__name__)
def kind(request):
    """Each exported algorithm, so that a new one is tested without being listed."""
    return request.param


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
