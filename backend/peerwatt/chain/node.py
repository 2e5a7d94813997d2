"""A connection to an EVM node."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from requests import RequestException, Session
from web3 import HTTPProvider
from web3.types import RPCEndpoint

from peerwatt.core.errors import InputError, PeerwattError

TRANSACTION_GAS_CAP = 16_777_216

_DEVELOPMENT_CHAINS = (1337, 31337)
_LOGS_PER_PAGE = 2_000
_BYTES_PER_PAGE = 20_000_000


class ChainUnavailableError(PeerwattError):
    """The node gave no answer. What was asked of it may or may not have happened."""


class RpcError(PeerwattError):
    """The node refused a request."""

    def __init__(self, method: str, error: Any) -> None:
        details = error if isinstance(error, dict) else {"message": error}
        super().__init__(f"the node refused {method}: {details.get('message')}")
        data = details.get("data")
        # Ganache wraps the revert data of an estimate in an object.
        self.data: Any = data.get("result") if isinstance(data, dict) else data


@dataclass(frozen=True)
class Block:
    number: int
    hash: str
    timestamp: int
    base_fee: int | None


class Node:
    def __init__(self, url: str, timeout: float = 60) -> None:
        self._timeout = timeout
        self.connect(url)

    def connect(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError("the RPC URL must start with http:// or https://")
        # Paths and user names often hold an API key, so messages give only the host.
        self.name = parts.netloc.rpartition("@")[2]
        self.url = url
        self._is_local = parts.hostname in ("127.0.0.1", "::1", "localhost")
        self._per_thread = threading.local()

    @property
    def _provider(self) -> HTTPProvider:
        if not hasattr(self._per_thread, "provider"):
            session = Session()
            session.trust_env = not self._is_local  # a proxy cannot reach this machine's nodes
            self._per_thread.provider = HTTPProvider(
                self.url, {"timeout": self._timeout}, session, exception_retry_configuration=None
            )
        provider: HTTPProvider = self._per_thread.provider
        return provider

    def request(self, method: str, *params: object) -> Any:
        try:
            response = self._provider.make_request(RPCEndpoint(method), list(params))
        except (RequestException, ValueError) as error:
            raise ChainUnavailableError(
                f"the chain at {self.name} does not answer ({type(error).__name__}); "
                "check that its node is running"
            ) from None
        if "error" in response:
            raise RpcError(method, response["error"])
        return response.get("result")

    def number(self, method: str, *params: object) -> int:
        return int(self.request(method, *params), 16)

    @cached_property
    def chain_id(self) -> int:
        return self.number("eth_chainId")

    @property
    def is_development(self) -> bool:
        return self.chain_id in _DEVELOPMENT_CHAINS

    def block(self, number: int | str) -> Block | None:
        tag = hex(number) if isinstance(number, int) else number
        found = self.request("eth_getBlockByNumber", tag, False)
        if found is None:
            return None
        fee = found.get("baseFeePerGas")
        height, timestamp = int(found["number"], 16), int(found["timestamp"], 16)
        return Block(height, found["hash"], timestamp, None if fee is None else int(fee, 16))

    def head(self) -> Block:
        if head := self.block("latest"):
            return head
        raise ChainUnavailableError(f"the chain at {self.name} has no blocks yet")

    def has_block(self, number: int, block_hash: str) -> bool:
        block = self.block(number)
        return block is not None and block.hash == block_hash

    def set_balance(self, address: str, wei: int) -> None:
        """Give gas money on a development chain."""
        try:
            self.request("anvil_setBalance", address, hex(wei))
        except RpcError:
            self.request("evm_setAccountBalance", address, hex(wei))

    def logs(
        self, query: dict[str, Any], first: int, last: int
    ) -> Iterator[tuple[int, list[dict[str, Any]]]]:
        """Yields (last block read, its logs), in ranges that adapt to what the node will serve."""
        size, refused = 64, last - first + 2
        while first <= last:
            end = min(first + size - 1, last)
            try:
                page = self.request(
                    "eth_getLogs", query | {"fromBlock": hex(first), "toBlock": hex(end)}
                )
            except (RpcError, ChainUnavailableError):
                if end == first:
                    raise
                self.head()  # a node that is down is not asked again and again
                refused = end - first + 1
                size = refused // 2
                continue
            yield end, page
            first = end + 1
            fullness = max(
                len(page) / _LOGS_PER_PAGE, sum(len(log["data"]) for log in page) / _BYTES_PER_PAGE
            )
            if fullness > 1:
                size = max(1, size // 2)
            elif fullness < 0.5:
                # After a refusal, creep up on the limit instead of running into it each time.
                size = size * 2 if size * 2 < refused else size + 1 + size // 16
