"""Why a run stopped. Files hold these numbers."""

import enum


class Status(enum.IntEnum):
    RUNNING = 0
    GENERATIONS = 1
    EVALUATIONS = 2
    STALL = 3
    CONVERGED = 4
    TIME_LIMIT = 5
    CALLBACK = 6
    INTERRUPTED = 7
    EXHAUSTED = 8
    NO_NEW_POINT = 9


class Halt(BaseException):
    """Ends a run within a generation. It may pass through the user's function."""

    ends_the_run = True

    def __init__(self, status: Status) -> None:
        self.status = status
