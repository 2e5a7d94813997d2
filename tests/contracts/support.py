from contextlib import contextmanager

import pytest
from ape.exceptions import ContractLogicError, CustomError

from peerwatt.chain.contracts import explain
from peerwatt.chain.hashing import from_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.node import RpcError
from tests.chain.community import Person, key_for

NOBODY = "0x" + "00" * 20
_FUNDED_ACCOUNTS = 10


class ApeChain:
    """The `chain` of a `Community`, on the sources as ape compiles them."""

    def __init__(self, project, chain, accounts):
        self._project, self._chain, self._accounts = project, chain, accounts
        self.chain_id = chain.chain_id

    def person(self, number):
        if number >= _FUNDED_ACCOUNTS:
            return Person(key_for(f"person {number}"), None)
        account = self._accounts[number]
        return Person(Key(from_hex(account.private_key)), account)

    def deploy(self, name, *arguments, sender):
        return self._project.get_contract(name).deploy(*arguments, sender=sender)

    def at(self, name, address):
        return self._project.get_contract(name).at(address, detect_proxy=False)

    def now(self):
        return self._chain.blocks.head.timestamp

    def warp(self, seconds):
        self._chain.mine(deltatime=seconds)

    def store(self, contract, slot, value):
        self._chain.provider.set_storage(contract.address, slot, value.to_bytes(32))


@contextmanager
def refused(name, **fields):
    """As `ape.reverts`, by the error's name, whichever contract of a call raises it."""
    with pytest.raises(ContractLogicError) as caught:
        yield
    error = caught.value
    if isinstance(error, CustomError):
        assert error.name == name
        assert {field: error.inputs[field] for field in fields} == fields
    else:
        assert explain(RpcError("a call", {"data": error.message})).name == name
        assert not fields


def events(receipt, event, *fields):
    return [tuple(log[field] for field in fields) for log in event.from_receipt(receipt)]
