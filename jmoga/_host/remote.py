"""What runs in a worker. It is sent by value, so that a worker need not import jmoga and JAX."""

import contextlib
import copy
import copyreg
import functools
import os
import pickle
import signal
import sys
import traceback
import types
from collections.abc import Callable
from typing import Any, NamedTuple

WORKER_DIED = "its worker died"


class Work(NamedTuple):
    function: Callable[..., Any]
    extra: tuple[Any, ...]  # what follows `x` in its calls
    catch: tuple[type[BaseException], ...]


@functools.cache
def by_value(module_name: str) -> Any:
    """Copies of a module's functions, which belong to no module and so are pickled whole.

    They may use one another, plain constants and the standard library.
    """
    names: dict[str, Any] = {"__name__": "__main__"}
    for name, value in vars(sys.modules[module_name]).items():
        if isinstance(value, types.FunctionType) and value.__module__ == module_name:
            names[name] = types.FunctionType(value.__code__, names, argdefs=value.__defaults__)
        elif not name.startswith("__"):
            names[name] = value
    return types.SimpleNamespace(**names)


def timed_out(seconds: float | None) -> str:
    return f"timed out after {seconds:g} s"


def reason_for(error: BaseException) -> str:
    """Why a call has failed. An interrupt is raised again, whatever the user wants to catch."""
    if isinstance(error, KeyboardInterrupt) or hasattr(error, "ends_the_run"):
        raise error
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def copied(output: Any) -> Any:
    if type(output) is list and all(isinstance(item, float) for item in output):
        return output[:]  # the usual output, in a tenth of the time
    try:
        return copy.deepcopy(output)
    except TypeError:
        return output


def _without_constructor(error: BaseException) -> Any:
    return copyreg.__newobj__, (type(error), *error.args), vars(error)  # type: ignore[attr-defined]


def _make_portable(error: BaseException) -> None:
    """Pickle calls an exception's class with its message, which not every constructor takes."""
    try:
        is_sound = str(type(error)(*error.args)) == str(error)
    except Exception:
        is_sound = False
    if not is_sound and type(error).__reduce__ is BaseException.__reduce__:
        copyreg.pickle(type(error), _without_constructor)


def call(
    work: Any, jax_settings: dict[str, Any], x: Any, seed: int | None, marker: str | None = None
) -> tuple[bool, Any]:
    """True and the output, or False and why there is none. The `marker` file shows its start."""
    function, extra, catch = work
    if marker is not None:
        with contextlib.suppress(OSError):  # on another machine
            open(marker, "w").close()
    if "jax" in sys.modules:
        for name, value in jax_settings.items():
            function = getattr(sys.modules["jax"], name)(value)(function)
    try:
        output = function(x, *extra) if seed is None else function(x, *extra, key=seed)
    except catch as error:
        return False, reason_for(error)
    except Exception as error:
        _make_portable(error)
        raise
    return True, copied(output)  # the function may reuse its buffer at once


def call_plugin(name: str, *arguments: Any) -> Any:
    return sys.modules["distributed"].get_worker().plugins[name].call(*arguments)


def _join(group: int, parent: int) -> None:
    """Outside the terminal's own group, touching the terminal would stop the process."""
    for number in (signal.SIGTTOU, signal.SIGTTIN):
        signal.signal(number, signal.SIG_IGN)
    os.setpgid(0, group)
    if os.getppid() != parent:  # it was killed meanwhile, and the group's guard has gone
        os._exit(1)


def _answer(dumps: Any, function: Any, arguments: Any) -> bytes:
    """What was returned and None, or else an exception and its traceback."""
    try:
        return dumps((function(*arguments), None))  # type: ignore[no-any-return]
    except BaseException as error:
        trace = "".join(traceback.format_exception(error))
        try:
            pickle.loads(answer := dumps((error, trace)))
            return answer  # type: ignore[no-any-return]
        except Exception:
            return dumps((RuntimeError(f"{type(error).__name__}: {error}"), trace))  # type: ignore[no-any-return]
    finally:  # a worker ends by being killed
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()


def serve(connection: Any, group: int | None, parent: int) -> None:
    """A pool's worker. It calls each function that it is sent, or for None the one it loaded."""
    import cloudpickle

    if group is not None:
        _join(group, parent)
    loaded: list[Any] = []

    def run(request: bytes) -> Any:
        function, *arguments = pickle.loads(request)
        if function == "load":
            return loaded.append(pickle.loads(*arguments))
        return (function or loaded[0])(*arguments)

    with contextlib.suppress(EOFError, OSError):
        while True:
            connection.send_bytes(_answer(cloudpickle.dumps, run, [connection.recv_bytes()]))
