"""The shipped contracts on Anvil, through the product's own client."""

import time
from contextlib import contextmanager
from functools import cache

import pytest

from peerwatt.chain.contracts import Contract, artifact, creation, explain
from peerwatt.chain.hashing import to_hex
from peerwatt.chain.node import TRANSACTION_GAS_CAP, Node, RpcError
from peerwatt.chain.reverts import RevertError
from peerwatt.chain.revision import sweep_calls
from tests.chain.community import Person, key_for


class Rig:
    """The `chain` of a `Community`. Anvil takes transactions unsigned, and gas is free."""

    def __init__(self, url):
        self.node = Node(url)
        self.chain_id = self.node.chain_id
        self.node.request("anvil_autoImpersonateAccount", True)
        self.node.request("anvil_setNextBlockBaseFeePerGas", "0x0")

    def person(self, number):
        key = _key(number)
        return Person(key, key.address)

    def deploy(self, name, *arguments, sender):
        return self.at(name, self.send(creation(name, *arguments), sender)["contractAddress"])

    def at(self, name, address):
        return _Instance(self, Contract(self.node, name, address))

    def send(self, call, sender):
        request = {"from": sender, "to": call.to, "data": to_hex(call.data), "gasPrice": "0x0"}
        request["gas"] = hex(TRANSACTION_GAS_CAP)
        sent = self.node.request("eth_sendTransaction", request)
        while not (receipt := self.node.request("eth_getTransactionReceipt", sent)):
            time.sleep(0.001)
        if receipt["status"] == "0x0":
            self.simulate(call, sender)
            pytest.fail(f"{call.purpose} failed in a block, but not as a call")
        return receipt

    def simulate(self, call, sender):
        request = {"from": sender, "to": call.to, "data": to_hex(call.data)}
        try:
            self.node.request("eth_call", request | {"gas": hex(TRANSACTION_GAS_CAP)}, "latest")
        except RpcError as error:
            raise explain(error) from None

    def now(self):
        return self.node.head().timestamp

    def warp(self, seconds):
        self.node.request("evm_mine", self.now() + seconds)

    @contextmanager
    def undone(self):
        snapshot = self.node.request("evm_snapshot")
        try:
            yield
        finally:
            self.node.request("evm_revert", snapshot)
            self.node.request("anvil_setNextBlockBaseFeePerGas", "0x0")


@cache
def _key(number):
    return key_for(f"person {number}")


class _Instance:
    def __init__(self, rig, contract):
        self._rig, self.contract, self.address = rig, contract, contract.address

    def __getattr__(self, function):
        if not any(e.get("name") == function for e in artifact(self.contract.name)["abi"]):
            raise AttributeError(function)

        def invoke(*arguments, sender=None):
            if sender is None:
                return self.contract.read(function, *arguments)
            return self._rig.send(self.contract.call(function, *arguments), sender)

        invoke.encode_input = lambda *arguments: self.contract.call(function, *arguments).data
        return invoke


@contextmanager
def refused(name):
    with pytest.raises(RevertError) as caught:
        yield
    assert caught.value.name == name


def gas_of(receipt):
    return int(receipt["gasUsed"], 16)


def commit(community, revision, bundled=True):
    """Send and post a revision as the oracle does. Returns each call with the gas that it took."""
    house, round_ = community.house.contract, revision.tariff.span.first
    record, number = community.rounds[round_], community.state(round_)["opened"] + 1
    vectors = [record.released, record.posted, revision.totals]
    calls = [*revision.calls(house, number), *sweep_calls(house, "post", round_, vectors)]
    used = _send_all(community, calls, bundled)
    community.note(round_, parts=revision.parts, posted=revision.totals, next=revision.totals)
    return used


def release(community, round_, bundled=True):
    record = community.rounds[round_]
    vectors = [record.released, record.posted]
    calls = sweep_calls(community.house.contract, "release", round_, vectors)
    used = _send_all(community, calls, bundled)
    community.note(round_, released=record.posted)
    return used


def _send_all(community, calls, bundled):
    calls = community.house.contract.bundle(calls) if bundled else calls
    return [(call, gas_of(community.chain.send(call, community.oracle.sender))) for call in calls]
