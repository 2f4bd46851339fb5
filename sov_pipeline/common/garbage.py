"""Python's garbage collector, in the processes that are ours: a command, and Dagster's for our definitions."""

import atexit
import gc


def collect_rarely() -> None:
    gc.set_threshold(500_000)  # importing and parsing make millions of objects and next to no cycles
    atexit.register(gc.freeze)  # or leaving takes a second, to collect what the system is about to free
