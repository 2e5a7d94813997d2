"""Gets one stored transaction mined, and records where."""

import logging
import time
from collections.abc import Callable

from peerwatt.chain import transactions
from peerwatt.chain.hashing import keccak, to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.node import Node, RpcError
from peerwatt.chain.transactions import Receipt, ReorganisedError, StuckError
from peerwatt.oracle.config import ChainSettings, parse_duration
from peerwatt.store import outbox
from peerwatt.store.database import Database
from peerwatt.store.outbox import Status

log = logging.getLogger(__name__)

_REPLACEMENTS = 10
_FIRST_REPEAT_SECONDS = 0.25
_RECENT = 32  # after a reorganisation, a node may mine this many out of our order


def lost_transactions(database: Database, node: Node) -> list[int]:
    """The ids of those whose blocks are gone.

    All that are recorded lie on one chain, so each block vouches for those below it.
    """
    count = _RECENT
    while True:
        with database.read() as connection:
            rows = outbox.latest_mined(connection, count)
        lost = []
        for row in sorted(rows, key=lambda row: row.block, reverse=True):
            if node.has_block(row.block, row.block_hash):
                break
            lost.append(row.id)
        if len(rows) < count or len(lost) <= count - _RECENT:
            return lost
        count *= 4


class Courier:
    def __init__(
        self,
        database: Database,
        node: Node,
        settings: ChainSettings,
        owns_chain: bool,
        key_of: Callable[[str], Key | None],
    ) -> None:
        self._database = database
        self._node = node
        self._confirmations = settings.confirmations
        self._patience = max(parse_duration(settings.replace_after), 1)
        self._owns_chain = owns_chain
        self._key_of = key_of

    def deliver(self, sender: str, nonce: int, wait: bool) -> Receipt | None:
        """The confirmed receipt. None if the nonce went to another, or it is not waited for."""
        with self._database.read() as connection:
            row = outbox.get(connection, sender, nonce)
        for _ in range(_REPLACEMENTS):
            try:
                return self._await(row, wait)
            except StuckError:
                row = self._outbid(row)
        return self._await(row, wait)

    def _await(self, row: outbox.Row, wait: bool) -> Receipt | None:
        """Offer it ever more rarely: a node forgets what it had after a restart or a fork."""
        pause, repeat, refusal = 0.001, _FIRST_REPEAT_SECONDS, ""
        offer_at = time.monotonic()
        stuck_at = offer_at + self._patience
        while True:
            if receipt := transactions.receipt(self._node, row.hashes):
                if self._is_deep(receipt) and self._record(row, receipt):
                    return receipt
                stuck_at = time.monotonic() + self._patience
            elif time.monotonic() >= offer_at:
                count = transactions.count(self._node, row.sender)
                if count <= row.nonce:
                    refusal = self._offer(row, count)
                elif self._is_displaced(row):
                    return None
                offer_at, repeat = time.monotonic() + repeat, repeat * 2
            elif time.monotonic() >= stuck_at:
                raise StuckError(f"the transaction {row.hashes[-1]} is still not mined{refusal}")
            if not wait:
                return None
            time.sleep(pause)
            pause = min(pause * 1.5, 1.0)

    def _offer(self, row: outbox.Row, count: int) -> str:
        """Returns the node's objection, which is mostly cured by waiting or by outbidding."""
        self._check_nothing_lost()
        if self._owns_chain and count < row.nonce:
            log.warning("The devnet has lost transactions that %s sent elsewhere.", row.sender)
            self._node.request("anvil_setNonce", row.sender, hex(row.nonce))
        if self._owns_chain and row.block_time:
            # Challenge windows must pass as they did the first time.
            self._node.request("evm_setTime", row.block_time)
            self._node.request("evm_setNextBlockTimestamp", row.block_time)
        if self._node.is_development and row.block_time:
            transactions.ensure_funds(self._node, row.sender, transactions.decode(row.raw))
        try:
            self._node.request("eth_sendRawTransaction", to_hex(row.raw))
        except RpcError as error:
            if "insufficient funds" in str(error).lower():
                transactions.ensure_funds(self._node, row.sender, transactions.decode(row.raw))
            return f" ({error})"
        return ""

    def _is_deep(self, receipt: Receipt) -> bool:
        needed = int(receipt["blockNumber"], 16) + self._confirmations - 1
        if self._confirmations == 1 or (missing := needed - self._node.head().number) <= 0:
            return True
        if self._owns_chain:
            self._node.request("anvil_mine", hex(missing))
        return False

    def _record(self, row: outbox.Row, receipt: Receipt) -> bool:
        """False if its block has just gone."""
        self._check_nothing_lost()
        block = self._node.block(int(receipt["blockNumber"], 16))
        if block is None or block.hash != receipt["blockHash"]:
            return False
        succeeded = int(receipt["status"], 16) == 1
        if not succeeded:
            log.warning("The transaction %s for %s reverted.", row.hashes[-1], row.purpose)
        if self._owns_chain and row.block_time:
            self._node.request("evm_setTime", max(block.timestamp, int(time.time())))
        with self._database.write() as connection:
            outbox.update(
                connection,
                row.id,
                status=Status.MINED if succeeded else Status.REVERTED,
                block=block.number,
                block_hash=block.hash,
                block_time=block.timestamp,
                gas_used=int(receipt["gasUsed"], 16),
            )
        return True

    def _check_nothing_lost(self) -> None:
        if lost_transactions(self._database, self._node):
            raise ReorganisedError

    def _is_displaced(self, row: outbox.Row) -> bool:
        """Whether one and the same chain has used the nonce, and has none of our attempts."""
        node = self._node
        if transactions.receipt(node, row.hashes):
            return False
        head = node.head()
        time.sleep(1)  # a node may count the nonce a moment before it serves the receipt
        used = transactions.count(node, row.sender, hex(head.number)) > row.nonce
        if not used or transactions.receipt(node, row.hashes):
            return False
        if not node.has_block(head.number, head.hash):
            return False
        log.warning("The key %s was used elsewhere, and %s is dropped.", row.sender, row.purpose)
        with self._database.write() as connection:
            outbox.update(connection, row.id, status=Status.DISPLACED)
        return True

    def _outbid(self, row: outbox.Row) -> outbox.Row:
        key = self._key_of(row.sender)
        if key is None or (transaction := transactions.outbid(self._node, row.raw)) is None:
            return row
        raw = transactions.sign(key, transaction)
        log.warning("The transaction %s is stuck; replacing it at a higher fee.", row.hashes[-1])
        with self._database.write() as connection:
            outbox.update(connection, row.id, raw=raw, hashes=[*row.hashes, to_hex(keccak(raw))])
            return outbox.get(connection, row.sender, row.nonce)
