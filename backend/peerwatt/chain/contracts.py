"""The deployed contracts: calls, views, events and errors, by their shipped ABIs."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib.resources import files
from typing import Any

from eth_abi.abi import decode, encode
from eth_utils.abi import collapse_if_tuple

from peerwatt.chain.hashing import from_hex, keccak, to_hex
from peerwatt.chain.node import TRANSACTION_GAS_CAP, Node, RpcError
from peerwatt.chain.reverts import RevertError
from peerwatt.chain.typed_data import REGISTRY_DOMAIN, Domain
from peerwatt.core.errors import PeerwattError

# What a transaction is planned to use: under the gas cap, and under the 128 kB that nodes relay.
GAS_BUDGET = 14_000_000
SIZE_BUDGET = 124_000

_NAMES = ("Registry", "Clearinghouse", "Arbiter", "TestToken")

Entry = dict[str, Any]


class Phase(IntEnum):
    UNSETTLED = 0
    POSTING = 1
    PENDING = 2
    HELD = 3
    RELEASING = 4
    RELEASED = 5


@cache
def artifact(name: str) -> dict[str, Any]:
    """A contract's `abi` and `bytecode`."""
    compiled: dict[str, Any] = json.loads(
        (files("peerwatt.chain") / "artifacts" / f"{name}.json").read_text()
    )
    return compiled


def _types(fields: Iterable[Entry]) -> list[str]:
    return [collapse_if_tuple(field) for field in fields]


def _signature_hash(entry: Entry) -> bytes:
    return keccak(f"{entry['name']}({','.join(_types(entry['inputs']))})".encode())


@cache
def _functions(name: str) -> dict[str, tuple[bytes, Entry]]:
    entries = [entry for entry in artifact(name)["abi"] if entry["type"] == "function"]
    return {entry["name"]: (_signature_hash(entry)[:4], entry) for entry in entries}


@cache
def _by_hash(kind: str) -> dict[bytes, Entry]:
    entries = [e for name in _NAMES for e in artifact(name)["abi"] if e["type"] == kind]
    return {_signature_hash(entry)[: 4 if kind == "error" else 32]: entry for entry in entries}


def topics(names: Iterable[str]) -> list[str]:
    wanted = set(names)
    return [to_hex(topic) for topic, entry in _by_hash("event").items() if entry["name"] in wanted]


def decode_event(log_topics: bytes, data: bytes) -> tuple[str, dict[str, Any]]:
    """The name and fields of a log, whose topics come joined."""
    entry = _by_hash("event")[log_topics[:32]]
    fields: dict[str, Any] = {}
    for indexed, source in ((True, log_topics[32:]), (False, data)):
        inputs = [field for field in entry["inputs"] if field["indexed"] == indexed]
        fields.update(zip((f["name"] for f in inputs), decode(_types(inputs), source), strict=True))
    return entry["name"], fields


def explain(error: RpcError) -> PeerwattError:
    """A contract's own error, where the node's refusal holds one."""
    data = from_hex(error.data) if isinstance(error.data, str) and error.data[:2] == "0x" else b""
    entry = _by_hash("error").get(data[:4])
    if entry is None:
        return error
    return RevertError(entry["name"], decode(_types(entry["inputs"]), data[4:]))


@dataclass(frozen=True)
class Call:
    """The content of a transaction. `gas` is a rough upper bound, used only to bundle calls."""

    to: str | None
    data: bytes
    purpose: str
    gas: int = 300_000


def creation(name: str, *arguments: object) -> Call:
    compiled = artifact(name)
    constructor = next(entry for entry in compiled["abi"] if entry["type"] == "constructor")
    data = from_hex(compiled["bytecode"]) + encode(_types(constructor["inputs"]), arguments)
    return Call(None, data, f"deploy {name}")


class Contract:
    def __init__(self, node: Node, name: str, address: str) -> None:
        self.node = node
        self.name = name
        self.address = address

    def call(self, function: str, *arguments: object, gas: int = 300_000) -> Call:
        selector, entry = _functions(self.name)[function]
        return Call(
            self.address, selector + encode(_types(entry["inputs"]), arguments), function, gas
        )

    def read(self, function: str, *arguments: object) -> Any:
        """A view's result. A lone struct comes as a dictionary."""
        request = {"to": self.address, "data": to_hex(self.call(function, *arguments).data)}
        try:
            answer = self.node.request(
                "eth_call", request | {"gas": hex(TRANSACTION_GAS_CAP)}, "latest"
            )
        except RpcError as error:
            raise explain(error) from None
        if answer == "0x":
            raise PeerwattError(
                f"the chain at {self.node.name} has no {self.name} at {self.address}"
            )
        outputs = _functions(self.name)[function][1]["outputs"]
        values = decode(_types(outputs), from_hex(answer))
        if len(outputs) == 1 and outputs[0]["type"] == "tuple":
            return dict(zip((c["name"] for c in outputs[0]["components"]), values[0], strict=True))
        return values[0] if len(outputs) == 1 else values

    def bundle(self, calls: Iterable[Call]) -> Iterator[Call]:
        """Join neighbouring calls into as few transactions as the budgets allow."""
        group: list[Call] = []
        gas = size = 0
        for call in calls:
            padded = len(call.data) + 96
            if group and (gas + call.gas > GAS_BUDGET or size + padded > SIZE_BUDGET):
                yield self._join(group)
                group, gas, size = [], 0, 0
            group.append(call)
            gas, size = gas + call.gas, size + padded
        if group:
            yield self._join(group)

    def _join(self, calls: list[Call]) -> Call:
        if len(calls) == 1:
            return calls[0]
        purpose = ", ".join(dict.fromkeys(call.purpose for call in calls))
        return Call(self.address, self.call("multicall", [c.data for c in calls]).data, purpose)


@dataclass(frozen=True)
class Deployment:
    """Where a community's contracts are, and the block from which their history runs."""

    chain_id: int
    first_block: int
    registry: str
    clearinghouse: str
    arbiter: str
    token: str

    @classmethod
    def find(cls, node: Node, clearinghouse: str, first_block: int = 0) -> "Deployment":
        contract = Contract(node, "Clearinghouse", clearinghouse)
        registry, arbiter, token = (
            contract.read(n).lower() for n in ("registry", "arbiter", "token")
        )
        return cls(node.chain_id, first_block, registry, clearinghouse, arbiter, token)

    @property
    def domain(self) -> Domain:
        return Domain(self.chain_id, self.clearinghouse)

    @property
    def registry_domain(self) -> Domain:
        return Domain(self.chain_id, self.registry, REGISTRY_DOMAIN)


class Contracts:
    def __init__(self, node: Node, deployment: Deployment) -> None:
        self.node = node
        self.deployment = deployment
        self.registry = Contract(node, "Registry", deployment.registry)
        self.clearinghouse = Contract(node, "Clearinghouse", deployment.clearinghouse)
        self.arbiter = Contract(node, "Arbiter", deployment.arbiter)
        self.token = Contract(node, "TestToken", deployment.token)  # any ERC-20 has these calls
