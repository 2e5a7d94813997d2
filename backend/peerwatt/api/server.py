"""Runs the application and the oracle."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from peerwatt.api.app import create_app
from peerwatt.api.health import Responses
from peerwatt.api.service import Service
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.oracle.scheduler import Scheduler

LOOPBACK = "127.0.0.1"

_STOP_SECONDS = 10


def listen(host: str = LOOPBACK, port: int = 0) -> socket.socket:
    """Port 0 takes any that is free."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; try --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def serving(
    service: Service, listener: socket.socket, responses: Responses | None = None
) -> Iterator[str]:
    """Answer requests on another thread. Yields the base URL."""
    # An access log would hold the tokens of sign-in links.
    config = uvicorn.Config(
        create_app(service, responses),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=5,
    )
    server, url = uvicorn.Server(config), url_of(listener)
    thread = threading.Thread(target=server.run, args=([listener],), name="api", daemon=True)
    thread.start()
    try:
        while not server.started:
            thread.join(0.01)
            if not thread.is_alive():
                raise PeerwattError("the HTTP server did not start")
        yield url
    finally:
        server.should_exit = True
        thread.join()


@contextmanager
def scheduling(service: Service, pause: float = 1.0) -> Iterator[None]:
    """Close rounds on another thread."""
    stop, scheduler = threading.Event(), Scheduler(service.community, service.clock)
    thread = threading.Thread(target=scheduler.run, args=(stop, pause), name="oracle", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_STOP_SECONDS)  # a solve or a stuck transaction is taken up at the next start
