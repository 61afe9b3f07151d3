"""Raises KeyboardInterrupt at a chosen line of jmoga's own code."""

import contextlib
import sys
from pathlib import Path

import jmoga

PACKAGE = str(Path(jmoga.__file__).parent)


class Lines:
    """Lists the lines that this thread runs in jmoga once `is_armed()`; `due` is one's index."""

    def __init__(self, is_armed, due=None):
        self.seen, self.due, self.is_armed = [], due, is_armed

    def _line(self, frame, event, argument):
        if event == "line" and self.is_armed():
            self.seen.append((frame.f_code.co_filename.removeprefix(PACKAGE), frame.f_lineno))
            if len(self.seen) - 1 == self.due:
                raise KeyboardInterrupt
        return self._line

    def _call(self, frame, event, argument):
        return self._line if frame.f_code.co_filename.startswith(PACKAGE) else None

    @contextlib.contextmanager
    def watching(self):
        before = sys.gettrace()
        sys.settrace(self._call)
        try:
            yield self
        finally:
            sys.settrace(before)

    def first_and_last_visits(self):
        last = {line: index for index, line in enumerate(self.seen)}
        first = {line: index for index, line in reversed(list(enumerate(self.seen)))}
        return sorted({*first.values(), *last.values()})
