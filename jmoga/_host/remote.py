"""What runs in a worker. It is sent by value, so that a worker need not import jmoga and JAX."""

import copy
import functools
import os
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any


@functools.cache
def by_value(function: Callable[..., Any]) -> Callable[..., Any]:
    names = {"__name__": "__main__", "copy": copy, "os": os, "pickle": pickle, "sys": sys}
    return types.FunctionType(function.__code__, names)


def timed_out(seconds: float | None) -> str:
    return f"timed out after {seconds:g} s"


def call(work: Any, x: Any, seed: int | None) -> tuple[bool, Any]:
    """True and the output, or False and why there is none.

    `work` holds the exceptions to catch, the function, and what follows `x` in its calls.
    """
    catch, function, *extra = work
    try:
        output = function(x, *extra) if seed is None else function(x, *extra, key=seed)
    except catch as error:
        if isinstance(error, KeyboardInterrupt) or hasattr(error, "ends_the_run"):
            raise
        return False, f"{type(error).__name__}: {error}".removesuffix(": ")
    try:
        return True, copy.deepcopy(output)  # the function may reuse its buffer at once
    except TypeError:
        return True, output


def call_plugin(name: str, x: Any, seed: int | None) -> Any:
    return sys.modules["distributed"].get_worker().plugins[name].call(x, seed)


def join(group: int, parent: int) -> None:
    os.setpgid(0, group)
    if os.getppid() != parent:  # it was killed meanwhile, and the group's guard has gone
        os._exit(1)


def load(content: bytes) -> None:
    vars(sys.modules["__main__"])["_jmoga_call"] = pickle.loads(content)


def call_loaded(x: Any, seed: int | None) -> Any:
    try:
        return sys.modules["__main__"]._jmoga_call(x, seed)
    finally:  # a worker ends by being killed
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
