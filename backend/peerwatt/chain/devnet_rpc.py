"""The little JSON-RPC that running a devnet takes, without the cost of importing web3."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any

from peerwatt.core.errors import PeerwattError

HOST = "127.0.0.1"


@contextmanager
def request(port: int, method: str, *params: object, timeout: float) -> Iterator[HTTPResponse]:
    """The answer as a stream. A node that is gone, or goes meanwhile, raises an OSError."""
    body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    try:
        with closing(HTTPConnection(HOST, port, timeout=timeout)) as connection:
            connection.request("POST", "/", body, {"Content-Type": "application/json"})
            with connection.getresponse() as response:
                yield response
    except HTTPException as error:
        raise ConnectionError(f"the answer to {method} broke off") from error


def call(port: int, method: str, *params: object, timeout: float = 30) -> Any:
    with request(port, method, *params, timeout=timeout) as response:
        answer = json.load(response)
    if "error" in answer:
        raise PeerwattError(f"the devnet refused {method}: {answer['error']['message']}")
    return answer["result"]


def latest_block(port: int) -> Any:
    return call(port, "eth_getBlockByNumber", "latest", False)
