"""Pricing, signing, re-pricing and finding a transaction."""

from contextlib import suppress
from typing import Any

import rlp  # type: ignore[import-untyped]
from eth_account import Account

from peerwatt.chain.contracts import Call, explain
from peerwatt.chain.hashing import from_hex, to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.node import TRANSACTION_GAS_CAP, ChainUnavailableError, Node, RpcError
from peerwatt.core.errors import InputError

Transaction = dict[str, Any]
Receipt = dict[str, Any]

_DEFAULT_TIP = 10**9
_MOST_OVER_MARKET = 10
_DEVNET_FUNDS = 10**24
_FEES = ("maxPriorityFeePerGas", "maxFeePerGas", "gasPrice")


class StuckError(ChainUnavailableError):
    """The node answers, but does not mine a transaction."""


class ReorganisedError(ChainUnavailableError):
    """Blocks have gone in the middle of some work, which is safe to begin again."""

    def __init__(self) -> None:
        super().__init__("the chain has just reorganised; nothing is lost, so try again")


def prepare(node: Node, sender: str, call: Call, nonce: int) -> Transaction:
    """A transaction for the call. Raises the contract's error if it would revert."""
    request = {"from": sender, "data": to_hex(call.data)} | ({"to": call.to} if call.to else {})
    gas = TRANSACTION_GAS_CAP
    try:
        if node.is_development:
            # An estimate runs the call many times over, and gas costs nothing here.
            node.request("eth_call", request | {"gas": hex(gas)}, "latest")
        else:
            gas = min(gas, node.number("eth_estimateGas", request) * 6 // 5)
    except RpcError as error:
        raise explain(error) from None
    to = from_hex(call.to) if call.to else b""
    fields = {"chainId": node.chain_id, "nonce": nonce, "to": to, "data": call.data, "gas": gas}
    return fields | _market_fees(node)


def sign(key: Key, transaction: Transaction) -> bytes:
    return bytes(Account.sign_transaction(transaction, key.secret).raw_transaction)


def decode(raw: bytes) -> Transaction:
    """What `sign` was given, but for the chain's id."""
    if raw[0] == 2:
        _, nonce, tip, fee, gas, to, _, data, *_ = rlp.decode(raw[1:])
        fees = {"maxPriorityFeePerGas": tip, "maxFeePerGas": fee}
    else:
        nonce, fee, gas, to, _, data, *_ = rlp.decode(raw)
        fees = {"gasPrice": fee}
    numbers = {"nonce": nonce, "gas": gas, **fees}
    return {"to": to, "data": data} | {name: int.from_bytes(n) for name, n in numbers.items()}


def outbid(node: Node, raw: bytes) -> Transaction | None:
    """The same transaction with fees high enough to replace it, unless they would be absurd."""
    old, market = decode(raw), _market_fees(node)
    fees = {name: max(old[name] * 5 // 4 + 1, market.get(name, 0)) for name in _FEES if name in old}
    if max(fees.values()) > _MOST_OVER_MARKET * max(*market.values(), _DEFAULT_TIP):
        return None
    return old | fees | {"chainId": node.chain_id}


def ensure_funds(node: Node, sender: str, transaction: Transaction) -> None:
    """Only a development chain gives gas money for the asking."""
    wei = transaction["gas"] * max(transaction.get(name, 0) for name in _FEES)
    if node.number("eth_getBalance", sender, "latest") >= wei:
        return None
    if node.is_development:
        with suppress(RpcError):
            return node.set_balance(sender, _DEVNET_FUNDS)
    raise InputError(
        f"{sender} cannot pay for gas on chain {node.chain_id}; "
        f"send it at least {wei / 1e18:.4g} of the chain's coin"
    )


def count(node: Node, sender: str, block: str = "latest") -> int:
    """How many of a sender's transactions are mined, which is the next nonce."""
    return node.number("eth_getTransactionCount", sender, block)


def receipt(node: Node, hashes: list[str]) -> Receipt | None:
    """Of whichever attempt was mined."""
    answers = (node.request("eth_getTransactionReceipt", each) for each in reversed(hashes))
    return next((found for found in answers if found and found["blockHash"]), None)


def _market_fees(node: Node) -> dict[str, int]:
    base = node.head().base_fee
    if base is None:
        return {"gasPrice": node.number("eth_gasPrice")}
    tip = _DEFAULT_TIP
    with suppress(RpcError):
        tip = node.number("eth_maxPriorityFeePerGas")
    return {"maxPriorityFeePerGas": tip, "maxFeePerGas": 2 * base + tip}
