"""The time that a command takes to start, which counts towards its time limit."""

import time

_began: list[float] = []


def note_start_of_command() -> None:
    """The next run's time is counted from now."""
    _began[:] = [time.monotonic()]


def seconds_to_start() -> float:
    """The seconds since the command began. Only its first run is charged, and Python's none."""
    return time.monotonic() - _began.pop() if _began else 0.0
