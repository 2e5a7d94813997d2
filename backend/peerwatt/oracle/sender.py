"""Sends each transaction exactly once, whatever happens to the process or the chain.

A transaction is signed and stored before the node sees it, and its nonce is never used for
anything else. Sending it again is therefore always safe, and is the cure for a crash, a lost
answer, a reorganisation and a devnet that lost blocks.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from peerwatt.chain import transactions
from peerwatt.chain.contracts import Call
from peerwatt.chain.hashing import keccak, to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.known_keys import is_well_known
from peerwatt.chain.node import ChainUnavailableError, Node, RpcError
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.oracle.config import ChainSettings, parse_duration
from peerwatt.store import outbox
from peerwatt.store.database import Database
from peerwatt.store.outbox import Status

log = logging.getLogger(__name__)

Receipt = dict[str, Any]

_DEVNET_FUNDS = 10**24
_REPLACEMENTS_BEFORE_GIVING_UP = 10


class Sender:
    """`owns_chain` is for the home's devnet, whose clock and mining are ours to steer."""

    def __init__(
        self, database: Database, node: Node, settings: ChainSettings, owns_chain: bool
    ) -> None:
        self._database = database
        self._node = node
        self._confirmations = settings.confirmations
        self._patience = max(parse_duration(settings.replace_after), 1)
        self._owns_chain = owns_chain
        self._keys: dict[str, Key] = {}

    def use(self, key: Key) -> None:
        """Allow this key to replace its stuck transactions."""
        if not self._node.is_development and is_well_known(key.address):
            raise InputError(
                f"{key.address} is a development key that anyone can use, and chain "
                f"{self._node.chain_id} is no devnet; use a key of your own"
            )
        self._keys[key.address] = key

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Be the one sender. All that was stored before is on the chain when the block begins."""
        with self._database.lock("sender"):
            self._recover()
            yield

    def catch_up(self) -> None:
        """Recover, unless another process is sending and so does it for us."""
        with self._database.lock("sender", wait=False) as taken:
            if taken:
                self._recover()

    def send(self, key: Key, calls: Iterable[Call], round_: int | None = None) -> list[Receipt]:
        """Send each call and wait until it is confirmed. The first that fails stops the rest."""
        self.use(key)
        with self._database.lock("sender"):
            return [self._send(key, call, round_) for call in calls]

    def _send(self, key: Key, call: Call, round_: int | None) -> Receipt:
        self._recover()
        with self._database.read() as connection:
            nonce = max(outbox.next_nonce(connection, key.address), self._nonce(key.address))
        transaction = transactions.prepare(self._node, key.address, call, nonce)
        self._check_funds(key.address, transactions.most_cost(transaction))
        raw = transactions.sign(key, transaction)
        with self._database.write() as connection:
            row = outbox.add(
                connection,
                sender=key.address,
                nonce=nonce,
                purpose=call.purpose,
                round=round_,
                hashes=[to_hex(keccak(raw))],
                raw=raw,
            )
        receipt = self._drive(row)
        if receipt is None or int(receipt["status"], 16) != 1:
            raise PeerwattError(
                f"the transaction for {call.purpose} failed, as the chain changed while it waited; "
                "it had no effect, so try again"
            )
        return receipt

    def _recover(self) -> None:
        if lost := self._requeue_lost():
            log.warning("The chain has lost %d transactions; sending them again.", lost)
        with self._database.read() as connection:
            waiting = outbox.pending(connection)
        for id_ in waiting:
            with self._database.read() as connection:
                row = outbox.get(connection, id_)
            if self._node.is_development:
                self._check_funds(row.sender, _DEVNET_FUNDS // 1000)
            if self._owns_chain and row.block_time:
                # Challenge windows must pass as they did the first time.
                self._set_next_time(row.block_time)
            self._drive(row, wait=row.sender in self._keys or self._node.is_development)
        if waiting and self._owns_chain:
            self._set_next_time(int(time.time()))

    def _requeue_lost(self) -> int:
        """Transactions are mined in order, so the lost ones are the latest."""
        count = 1
        while True:
            with self._database.read() as connection:
                rows = outbox.latest_mined(connection, count)
            gone = [row.id for row in rows if not self._node.has_block(row.block, row.block_hash)]
            if len(gone) < count:
                break
            count *= 4
        if gone:
            with self._database.write() as connection:
                for id_ in gone:
                    outbox.update(connection, id_, status=Status.PENDING, block_hash=None)
        return len(gone)

    def _drive(self, row: outbox.Row, wait: bool = True) -> Receipt | None:
        """Get a stored transaction confirmed. None if its nonce went to another."""
        pause, offers, due = 0.001, 0, 0.0
        while True:
            nonce = self._nonce(row.sender)
            if receipt := self._receipt(row.hashes):
                if self._record(row, receipt):
                    return receipt
            elif nonce > row.nonce and self._is_displaced(row):
                return None
            elif nonce < row.nonce and self._requeue_lost():
                raise ChainUnavailableError(
                    "the chain lost earlier transactions; the next command sends them again"
                )
            elif time.monotonic() >= due:
                if offers > _REPLACEMENTS_BEFORE_GIVING_UP:
                    raise ChainUnavailableError(
                        f"the transaction {row.hashes[-1]} is still not mined; it is stored, "
                        "and is sent again by the next command"
                    )
                row = self._outbid(row) if offers else row
                self._broadcast(row)
                offers, due = offers + 1, time.monotonic() + self._patience
            if not wait:
                return None
            time.sleep(pause)
            pause = min(pause * 1.5, 1.0)

    def _receipt(self, hashes: list[str]) -> Receipt | None:
        found = (self._node.request("eth_getTransactionReceipt", h) for h in reversed(hashes))
        return next((receipt for receipt in found if receipt and receipt["blockHash"]), None)

    def _record(self, row: outbox.Row, receipt: Receipt) -> bool:
        """False until the transaction is deep enough."""
        number = int(receipt["blockNumber"], 16)
        if self._confirmations > 1 and self._node.head().number < number + self._confirmations - 1:
            if self._owns_chain:
                self._node.request("evm_mine")
            return False
        block = self._node.block(number)
        if block is None or block.hash != receipt["blockHash"]:
            return False
        succeeded = int(receipt["status"], 16) == 1
        if not succeeded:
            log.warning("The transaction %s for %s reverted.", row.hashes[-1], row.purpose)
        with self._database.write() as connection:
            outbox.update(
                connection,
                row.id,
                status=Status.MINED if succeeded else Status.REVERTED,
                block=number,
                block_hash=block.hash,
                block_time=block.timestamp,
                gas_used=int(receipt["gasUsed"], 16),
            )
        return True

    def _is_displaced(self, row: outbox.Row) -> bool:
        time.sleep(1)  # a node may count the nonce a moment before it serves the receipt
        if self._receipt(row.hashes):
            return False
        log.warning("The key %s was used elsewhere, and %s is dropped.", row.sender, row.purpose)
        with self._database.write() as connection:
            outbox.update(connection, row.id, status=Status.DISPLACED)
        return True

    def _outbid(self, row: outbox.Row) -> outbox.Row:
        key = self._keys.get(row.sender)
        if key is None or (transaction := transactions.outbid(self._node, row.raw)) is None:
            return row
        raw = transactions.sign(key, transaction)
        log.warning("The transaction %s is stuck; replacing it at a higher fee.", row.hashes[-1])
        with self._database.write() as connection:
            outbox.update(connection, row.id, raw=raw, hashes=[*row.hashes, to_hex(keccak(raw))])
            return outbox.get(connection, row.id)

    def _broadcast(self, row: outbox.Row) -> None:
        try:
            self._node.request("eth_sendRawTransaction", to_hex(row.raw))
        except RpcError as error:
            # "Already known" and "underpriced" are cured by waiting or by outbidding.
            log.info("%s", error)

    def _nonce(self, address: str) -> int:
        return self._node.number("eth_getTransactionCount", address, "latest")

    def _check_funds(self, address: str, wei: int) -> None:
        if self._node.number("eth_getBalance", address, "latest") >= wei:
            return None
        if self._node.is_development:
            with suppress(RpcError):
                return self._node.set_balance(address, _DEVNET_FUNDS)
        raise InputError(
            f"{address} cannot pay for gas; send it at least {wei / 1e18:.4g} of the chain's coin"
        )

    def _set_next_time(self, timestamp: int) -> None:
        with suppress(RpcError):
            later = max(timestamp, self._node.head().timestamp)
            self._node.request("evm_setNextBlockTimestamp", later)
