"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from functools import partial
from typing import Any

from peerwatt.core.errors import InputError, PeerwattError

Mapper = Callable[..., Iterable[Any]]  # like `map`: results come in the order of the arguments

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def spread(tasks: int, workers: int | None, scheduler: str | None) -> Iterator[Mapper]:
    """A `map` for about so many tasks at once. By default it uses every core."""
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes; drop it, or drop --scheduler")
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; expected 1 or more")
    with _local(tasks, workers) if scheduler is None else _dask(scheduler) as mapper:
        yield mapper


@contextmanager
def _local(tasks: int, workers: int | None) -> Iterator[Mapper]:
    # Unlike multiprocessing, loky neither forks threads nor runs the caller's script again.
    import loky

    count = min(tasks, workers or loky.cpu_count())
    if count <= 1:
        yield map
        return
    threads = set(threading.enumerate())
    pool = loky.ProcessPoolExecutor(count, env=_ONE_THREAD)
    try:
        yield partial(_map, pool)
    except BrokenExecutor:
        raise PeerwattError(
            "a worker process ended early, perhaps for lack of memory; try fewer --workers"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
        # loky leaves this thread to free its semaphores, and warns of a leak if we exit meanwhile.
        for thread in set(threading.enumerate()) - threads:
            if thread.name == "QueueFeederThread":
                thread.join(1)


def _map(pool: Executor, function: Callable[..., Any], *arguments: Iterable[Any]) -> Iterator[Any]:
    # `pool.map` cancels what is left after an error, and loky then fails to end its workers.
    futures = [pool.submit(function, *each) for each in zip(*arguments, strict=False)]
    return (future.result() for future in futures)


@contextmanager
def _dask(scheduler: str) -> Iterator[Mapper]:
    try:
        from peerwatt.study.cluster import connect
    except ImportError:
        raise InputError("--scheduler needs Dask; run: pip install '.[dask]'") from None
    with connect(scheduler) as mapper:
        yield mapper
