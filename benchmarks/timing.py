"""Clocks, and processes that give each contestant its own memory and an empty compilation cache."""

import contextlib
import multiprocessing
import os
import re
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def timed(function, *arguments, **options):
    """Seconds until the value is ready, and the value."""
    began = time.perf_counter()
    value = function(*arguments, **options)
    if "jax" in sys.modules:
        sys.modules["jax"].block_until_ready(value)
    return time.perf_counter() - began, value


def interleaved(functions, rounds):
    """Each function's seconds in every turn, after one call to warm up."""
    times = [[timed(function)[0] for function in functions] for _ in range(rounds + 1)]
    return np.transpose(times[1:]).tolist()


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _empty_caches(folder):
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = folder


@contextlib.contextmanager
def new_processes(count=1):
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(count, context, _empty_caches, (folder,)) as pool,
    ):
        yield pool


def in_new_process(function, *arguments):
    with new_processes() as pool:
        return pool.submit(function, *arguments).result()
