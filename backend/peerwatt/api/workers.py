"""Several API processes on one socket."""

import gc
import logging
import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator, MutableSequence
from contextlib import contextmanager, suppress
from ctypes import c_uint64
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import cast

from peerwatt.api.health import STATUSES, Responses
from peerwatt.api.server import serving, url_of
from peerwatt.api.service import Service
from peerwatt.core.errors import PeerwattError
from peerwatt.oracle.community import open_community
from peerwatt.oracle.home import Home

log = logging.getLogger(__name__)

_RESTART_SECONDS = 1
_STOP_SECONDS = 10

# Not forked: a child must inherit neither connections nor locks.
_processes = multiprocessing.get_context("spawn")

_Where = tuple[Path, str | None, str]  # the arguments of `Home`


class _Worker:
    """It ends when its pipe closes, as that does however the parent ends."""

    def __init__(self, where: _Where, listener: socket.socket, responses: Responses) -> None:
        self.responses = responses
        self.pipe, theirs = _processes.Pipe()
        with theirs:
            self.process = _processes.Process(
                target=_work, args=(where, listener, responses, theirs)
            )
            self.process.start()

    def await_start(self) -> None:
        try:
            failure = self.pipe.recv()
        except EOFError:
            failure = "it ended"
        if failure:
            raise PeerwattError(f"a worker did not start: {failure}")

    def join(self) -> None:
        self.process.join(_STOP_SECONDS)
        self.process.kill()


@contextmanager
def serving_in_workers(home: Home, listener: socket.socket, count: int) -> Iterator[str]:
    """Answer requests in `count` processes, and replace any that dies. Yields the base URL."""
    where, stop = (home.path, home.rpc_url, home.database_url), threading.Event()
    rows = [
        cast(MutableSequence[int], _processes.RawArray(c_uint64, STATUSES)) for _ in range(count)
    ]
    workers: list[_Worker] = []

    def supervise() -> None:
        while not stop.wait(_RESTART_SECONDS):
            for number, worker in enumerate(workers):
                if not worker.process.is_alive():
                    log.warning("A worker has ended; starting another.")
                    worker.pipe.close()
                    workers[number] = _Worker(where, listener, worker.responses)

    supervisor = threading.Thread(target=supervise, name="workers", daemon=True)
    try:
        workers.extend(_Worker(where, listener, Responses(rows, own)) for own in range(count))
        for worker in workers:
            worker.await_start()
        supervisor.start()
        yield url_of(listener)
    finally:
        stop.set()
        if supervisor.is_alive():
            supervisor.join()
        for worker in workers:
            worker.pipe.close()
        for worker in workers:
            worker.join()


def _work(where: _Where, listener: socket.socket, responses: Responses, parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    logging.basicConfig(format="%(message)s")
    orphaned = threading.Event()
    threading.Thread(target=_watch, args=(parent, orphaned), daemon=True).start()
    try:
        with (
            open_community(Home(*where)) as community,
            serving(Service(community), listener, responses),
        ):
            gc.freeze()  # as the parent does
            _tell(parent, None)
            orphaned.wait()
    except PeerwattError as error:
        log.error("%s", error)
        _tell(parent, str(error))


def _tell(parent: Connection, failure: str | None) -> None:
    with suppress(OSError):
        parent.send(failure)


def _watch(parent: Connection, orphaned: threading.Event) -> None:
    wait([parent])
    orphaned.set()
    time.sleep(_STOP_SECONDS)
    os._exit(1)  # it was still waiting for the chain, or for a request
