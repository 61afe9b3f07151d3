"""Each way into jmoga as `run(folder, generations)`, with what can happen to it."""

import contextlib
import gc
import os
import random
import shutil
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from cases import HOST_WAYS, Diverged
from interrupting import Lines

import jmoga


class Crash(Exception):
    pass


def freeze(folder):
    """What a kill at this moment would leave: jmoga keeps nothing in a buffer of its own."""
    shutil.copytree(folder, f"{folder}-killed", ignore=shutil.ignore_patterns("*.part"))


class Log:
    """The calls that have ended. At the `due` one, there is a crash or a kill."""

    def __init__(self):
        self.calls, self.due, self.event, self.lock = [], None, None, threading.Lock()

    def note(self, calls):
        with self.lock:
            if self.due is not None and len(self.calls) >= self.due:
                self.due = None
                self.event()
            self.calls += calls


class Way:
    def __init__(self, case):
        self.case, self.log, self.shift, self.upper = case, Log(), 0.0, None
        self.host, self.tickets = case.way in HOST_WAYS, tempfile.TemporaryDirectory()
        for name in ("exit", "hang"):
            open(os.path.join(self.tickets.name, name), "w").close()

    def problem(self):
        case, log, shift, tickets = self.case, self.log, self.shift, self.tickets.name

        def on_host(x, key=None):
            columns = np.c_[np.atleast_2d(x["a"]), np.atleast_1d(x.get("b", 0.0 * x["a"][..., 0]))]
            log.note([(*row, key) for row in columns.tolist()])
            return case.output(x, shift, key, np)

        def in_worker(x, key=None):
            """Of the failing calls, the first ever ends its worker, and the second hangs."""
            if case.failures == "unruly" and case.exact(x)[2] and (left := os.listdir(tickets)):
                os.remove(os.path.join(tickets, left[0]))
                os._exit(1) if left[0] == "exit" else time.sleep(300)
            return case.output(x, shift, key, np)

        def in_jax(x, key=None):
            return case.output(x, shift, key, jnp)

        return case.problem(
            in_worker if case.way == "pool" else on_host if self.host else in_jax, self.upper
        )

    def run(self, folder, generations):
        """A list of results; a study has none, and gives its rows."""
        path = folder and os.path.join(folder, "run")
        options = {"generations": generations, "key": 3, "checkpoint": path}
        return getattr(self, "host_run" if self.case.way == "host" else self.case.way)(
            self.problem(), self.case.make_algorithm(), **options
        )

    def interrupted(self, folder, generations, event):
        """A run that meets `event()` part of the way: in a call, or else after writing a file."""
        if self.host and self.case.way != "pool":
            self.log.due, self.log.event = len(self.log.calls) + 15, event
            return self.run(folder, generations)
        replace, count = os.replace, iter(range(10**6))

        def replacing(*paths):
            replace(*paths)
            if next(count) == 1:
                event()

        with mock.patch("os.replace", replacing):
            return self.run(folder, generations)

    def interrupted_inside(self, folder, generations):
        """A run that gets Ctrl-C at a drawn line of jmoga's, once it has written a file."""
        lines = Lines(lambda: bool(written), random.Random(str(self.case)).randrange(1500))
        written, replace = [], os.replace
        with (
            mock.patch("os.replace", lambda *paths: written.append(replace(*paths))),
            contextlib.suppress(KeyboardInterrupt),
            lines.watching(),
        ):
            self.run(folder, generations)
        gc.collect()

    def compiled(self, *posed, **options):
        return [jmoga.minimize(*posed, checkpoint_seconds=0, **options)]

    def host_run(self, *posed, **options):
        return [jmoga.minimize(*posed, catch=Diverged, **options)]

    def pool(self, *posed, **options):
        return self.host_run(*posed, workers=1, timeout=3, checkpoint_seconds=0, **options)

    def executor(self, *posed, **options):
        with ThreadPoolExecutor(3) as pool:
            return self.host_run(*posed, executor=pool, checkpoint_seconds=0, **options)

    def asynchronous(self, *posed, **options):
        return self.executor(*posed, asynchronous=True, **options)

    vectorised = executor

    def batch(self, *posed, **options):
        return list(jmoga.minimize_batch(*posed, runs=2, checkpoint_seconds=0, **options))

    def ask_tell(self, problem, algorithm, **options):
        run = jmoga.AskTell(problem, algorithm, **options)
        while not run.done:
            x = run.ask()
            points = [{name: v[row] for name, v in x.items()} for row in range(len(x["a"]))]
            seeds = [
                int(1e6 * point["a"].sum()) if problem.stochastic else None for point in points
            ]
            run.tell(list(map(problem.fn, points, seeds)))
        return [run.result()]

    def search(self, problem, algorithm, generations, key, checkpoint):
        """The state is the user's to keep, here as a file after each generation."""
        search = jmoga.Search(problem, algorithm, generations=generations)
        state = search.init(key)
        if checkpoint and os.path.exists(checkpoint):
            state = jax.tree.structure(state).unflatten(np.load(checkpoint).values())
        while not search.done(state):
            if self.case.way == "rescored":
                members = search.members(state)
                keys = [jax.random.split(search.keys(state)[0], len(members["a"]))]
                scores = jax.vmap(problem.fn)(members, *keys * problem.stochastic)
                state = search.rescore(state, scores)
            x = search.ask(state)
            keys = [search.keys(state)] if problem.stochastic else []
            state = search.tell(state, x, jax.vmap(problem.fn)(x, *keys))
            if checkpoint:
                np.savez(f"{checkpoint}.npz", *jax.tree.leaves(state))
                os.replace(f"{checkpoint}.npz", checkpoint)
        return [search.result(state)]

    rescored = search

    def study(self, problem, algorithm, checkpoint, **options):
        with mock.patch.object(jmoga.Study, "_write_pictures", lambda *_: None):
            found = jmoga.study([problem], {"one": algorithm}, runs=2, out=checkpoint, **options)
        if found.failures and "Crash" in found.failures[0]:
            raise Crash
        assert not found.failures
        return found.runs

    host_study = study
