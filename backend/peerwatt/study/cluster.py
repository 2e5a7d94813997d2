"""Tasks on Dask distributed, which runs a lost worker's tasks again on the others."""

import logging
import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from typing import Any

import distributed
from distributed.comm.core import CommClosedError

from peerwatt import __version__
from peerwatt.core.errors import InputError, PeerwattError

CONNECT_SECONDS = 10
WORKER_SECONDS = 60  # how long a cluster may be without any worker


@contextmanager
def connect(address: str) -> Iterator[Callable[..., Iterable[Any]]]:
    with _quiet(), _client(address) as client:
        try:
            _await_workers(client, address)
            _check_versions(client)
            yield partial(_map, client, address)
        except distributed.KilledWorker:
            raise PeerwattError(
                f"one task ended several workers of {address}; give them more memory"
            ) from None
        except (CancelledError, CommClosedError):
            raise PeerwattError(f"the Dask scheduler at {address} went away; run again") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """The client logs a traceback for each lost connection, which our error says in a line."""
    logger = logging.getLogger("distributed.client")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _client(address: str) -> Any:
    dask: Any = distributed  # its client has no annotations
    try:
        if not address.strip():
            raise ValueError  # Dask would start a cluster of its own
        return dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(
            f"--scheduler is {address!r}; expected an address such as tcp://127.0.0.1:8786"
        ) from None
    except OSError:
        raise PeerwattError(
            f"no Dask scheduler answers at {address}; check the address, or start one with "
            "`dask scheduler`"
        ) from None


def _await_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise PeerwattError(
            f"the Dask scheduler has no workers; start some with `dask worker {address}`"
        ) from None


def _check_versions(client: Any) -> None:
    for worker, version in client.run(metadata.version, "peerwatt", on_error="return").items():
        absent = isinstance(version, metadata.PackageNotFoundError)
        if absent or (isinstance(version, str) and version != __version__):
            raise PeerwattError(f"the worker {worker} lacks peerwatt {__version__}; install it")


def _map(
    client: Any, address: str, function: Callable[..., Any], *arguments: Iterable[Any]
) -> Iterator[Any]:
    # Bound into calls, the arguments are opaque to Dask, which would search them for its keys.
    calls = [partial(function, *each) for each in zip(*arguments, strict=False)]
    futures = deque(client.map(operator.call, calls, pure=False))
    while futures:
        try:
            result = futures[0].result(timeout=CONNECT_SECONDS)
        except TimeoutError:
            _await_workers(client, address)
        else:
            futures.popleft()
            yield result
