"""Pricing, signing and re-pricing a transaction."""

from contextlib import suppress
from typing import Any

import rlp  # type: ignore[import-untyped]
from eth_account import Account

from peerwatt.chain.contracts import Call, explain
from peerwatt.chain.hashing import from_hex, to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.node import TRANSACTION_GAS_CAP, Node, RpcError

Transaction = dict[str, Any]

_DEFAULT_TIP = 10**9
_MOST_OVER_MARKET = 10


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


def most_cost(transaction: Transaction) -> int:
    """In wei."""
    return int(transaction["gas"] * transaction.get("maxFeePerGas", transaction.get("gasPrice")))


def outbid(node: Node, raw: bytes) -> Transaction | None:
    """The same transaction with fees high enough to replace it, unless they would be absurd."""
    if raw[0] == 2:
        _, nonce, tip, fee, gas, to, _, data, *_ = rlp.decode(raw[1:])
        offered = {"maxPriorityFeePerGas": tip, "maxFeePerGas": fee}
    else:
        nonce, fee, gas, to, _, data, *_ = rlp.decode(raw)
        offered = {"gasPrice": fee}
    market = _market_fees(node)
    fees = {
        name: max(int.from_bytes(value) * 5 // 4 + 1, market.get(name, 0))
        for name, value in offered.items()
    }
    if max(fees.values()) > _MOST_OVER_MARKET * max(*market.values(), _DEFAULT_TIP):
        return None
    numbers = {"nonce": int.from_bytes(nonce), "gas": int.from_bytes(gas)}
    return {"chainId": node.chain_id, "to": to, "data": data, **numbers, **fees}


def _market_fees(node: Node) -> dict[str, int]:
    base = node.head().base_fee
    if base is None:
        return {"gasPrice": node.number("eth_gasPrice")}
    tip = _DEFAULT_TIP
    with suppress(RpcError):
        tip = node.number("eth_maxPriorityFeePerGas")
    return {"maxPriorityFeePerGas": tip, "maxFeePerGas": 2 * base + tip}
