"""Spreading independent fits over the machine's cores. The compiled code releases the interpreter's lock."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def map_in_parallel(function: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> list[_Result]:
    """Results in the order of the tasks, whatever the number of cores."""
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        return list(pool.map(function, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
