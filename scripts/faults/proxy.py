"""A loopback proxy in front of a node, which loses or delays the calls that it is told to."""

import json
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

from peerwatt.chain.devnet_rpc import HOST, request


class Fate(Enum):
    PASS = auto()
    LOSE_REQUEST = auto()  # the node never sees it
    LOSE_ANSWER = auto()  # the node acts on it
    DELAY_REQUEST = auto()  # the node sees it after the caller has given up
    DELAY_ANSWER = auto()


class Proxy(ThreadingHTTPServer):
    """`decide` is given each call's method before the node is, and `answered` after."""

    def __init__(self, node_port: int, delay: float = 1.3) -> None:
        super().__init__((HOST, 0), _Handler)
        self.node_port = node_port
        self.delay = delay
        self.gate = threading.Lock()  # hold it to keep every call from the node
        self.url = f"http://{HOST}:{self.server_port}"
        self.decide: Callable[[str], Fate] = lambda _: Fate.PASS
        self.answered: Callable[[str], None] = lambda _: None

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def relay(self, call: dict[str, Any]) -> bytes | None:
        fate = self.decide(call["method"])
        if fate is Fate.LOSE_REQUEST:
            return None
        if fate is Fate.DELAY_REQUEST:
            time.sleep(self.delay)
        with (
            self.gate,
            request(self.node_port, call["method"], *call["params"], timeout=30) as response,
        ):
            answer = json.load(response) | {"id": call["id"]}
        self.answered(call["method"])
        if fate is Fate.DELAY_ANSWER:
            time.sleep(self.delay)
        return None if fate is Fate.LOSE_ANSWER else json.dumps(answer).encode()


class _Handler(BaseHTTPRequestHandler):
    server: Proxy

    def do_POST(self) -> None:
        with suppress(OSError, ValueError):  # the node or the caller has been killed
            call = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if answer := self.server.relay(call):
                self.wfile.write(
                    b"HTTP/1.0 200 OK\r\nContent-Type: application/json\r\n\r\n" + answer
                )
