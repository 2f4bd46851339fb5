"""Spreading independent fits and portfolios over this machine's threads, or over a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any, Protocol, TypeVar

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.source import source_digest
from sov_pipeline.settings.operations import Compute

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_PLACE = "compute.scheduler"
_BATCHES = 32  # a single fit takes less time than sending it does


class Map(Protocol):
    """Results in the order of the tasks, wherever they ran. The function must be pure, and it and they picklable."""

    def __call__(self, function: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> list[_Result]: ...


@contextmanager
def workers(options: Compute) -> Iterator[Map]:
    """A cluster is reached only once there is work for it."""
    with ExitStack() as stack:
        if options.scheduler:
            yield partial(_on_cluster, cache(lambda: stack.enter_context(_connect(options))), options)
        else:
            pool = ThreadPoolExecutor(options.threads or os.cpu_count())  # compiled code releases the interpreter
            stack.callback(pool.shutdown, cancel_futures=True)
            yield lambda function, tasks: list(pool.map(function, tasks))


def ahead(function: Callable[[_Task], _Result], tasks: Sequence[_Task], threads: int) -> Generator[_Result, None, None]:
    """Results in order. While the caller deals with one, so many of the next are computed, and no more."""
    if len(tasks) < 2 or threads < 2:
        yield from map(function, tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending = deque(pool.submit(function, task) for task in tasks[:threads])
        for task in tasks[threads:]:
            pending[0].result()
            pending.append(pool.submit(function, task))
            yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _connect(options: Compute) -> Any:
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise UserError(_PLACE, "Dask isn't installed", "Install sov_pipeline with its `dask` extra") from None
    dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"})  # data that it scatters can be lost
    try:
        return Client(options.scheduler, timeout=options.wait_seconds, set_as_default=False)
    except (OSError, ValueError):
        cause = f"no Dask scheduler answers at {options.scheduler}"
        raise UserError(_PLACE, cause, "Start it, or remove the setting to compute here") from None


def _on_cluster(
    connect: Callable[[], Any], options: Compute, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
) -> list[_Result]:
    """The function may hold a whole market, so it is sent once.

    It and each batch are tasks that carry their own inputs, so the scheduler can repeat them if their worker dies.
    """
    if not (work := list(tasks)):
        return []
    client, size = connect(), -(-len(work) // _BATCHES)
    from distributed import KilledWorker, wait

    batches = [partial(_run_batch, source_digest(), work[k : k + size]) for k in range(0, len(work), size)]
    try:
        sent = client.submit(partial(_itself, function), pure=False)
        futures = [client.submit(batch, sent, pure=False) for batch in batches]
        while not all(future.done() for future in futures):
            client.wait_for_workers(1, timeout=options.wait_seconds)
            with suppress(TimeoutError), client.as_current():
                wait(futures, timeout=1)
        return [result for batch in client.gather(futures) for result in batch]
    except (OSError, KilledWorker, CancelledError, ImportError) as error:
        cause = f"the cluster at {options.scheduler} has no working worker ({str(error).splitlines()[0][:200]})"
        raise UserError(_PLACE, cause, "Start workers that have this release of sov_pipeline, and run again") from None


def _itself(value: _Result) -> _Result:
    return value


def _run_batch(release: str, tasks: list[_Task], function: Callable[[_Task], _Result]) -> list[_Result]:
    if release != source_digest():
        raise UserError(_PLACE, "a worker has other code than this run", "Install the same release, and restart it")
    return [function(task) for task in tasks]
