"""Sends each transaction exactly once, whatever happens to the process or the chain.

A transaction is signed and stored before the node sees it, and its nonce is never used for
anything else. Sending it again is therefore always safe, and is the cure for a crash, a lost
answer, a reorganisation and a devnet that lost blocks.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from peerwatt.chain import transactions
from peerwatt.chain.contracts import Call
from peerwatt.chain.hashing import keccak, to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.known_keys import is_well_known
from peerwatt.chain.node import ChainUnavailableError, Node, RpcError
from peerwatt.chain.transactions import Receipt, ReorganisedError, StuckError
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.oracle.config import ChainSettings
from peerwatt.oracle.courier import Courier, lost_transactions
from peerwatt.store import outbox
from peerwatt.store.database import Database
from peerwatt.store.outbox import Status

log = logging.getLogger(__name__)

_SETBACKS = 6  # time-outs, refusals and reorganisations that one recovery puts up with
_SETBACK_SECONDS = 0.2


class Sender:
    """`owns_chain` is for the home's devnet, whose clock and mining are ours to steer.

    `find_key` gives the key of an address, to replace what an earlier process left stuck.
    """

    def __init__(
        self,
        database: Database,
        node: Node,
        settings: ChainSettings,
        owns_chain: bool,
        find_key: Callable[[str], Key | None] = lambda _: None,
    ) -> None:
        self._database = database
        self._node = node
        self._keys: dict[str, Key] = {}
        self._find_key = find_key
        self._courier = Courier(database, node, settings, owns_chain, self._key_of)
        self._thread = threading.local()
        self._losses = 0

    def use(self, key: Key) -> None:
        """Allow this key to send, and to replace its stuck transactions."""
        if not self._node.is_development and is_well_known(key.address):
            raise InputError(
                f"{key.address} is a development key that anyone can use, and chain "
                f"{self._node.chain_id} is no devnet; use a key of your own"
            )
        self._keys[key.address] = key

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Be the one sender. All that was stored before is on the chain when the block begins.

        What the block reads after a reorganisation lacks our own transactions, and acting on it
        could pay twice. So the turn then ends with `ReorganisedError`, before anything is signed.
        """
        with self._database.lock("sender"):
            if getattr(self._thread, "has_turn", False):
                self.check_whole()
                yield
                return
            self._recover()
            self._thread.has_turn = True
            try:
                yield
            except ChainUnavailableError:
                raise
            except Exception:
                self.check_whole()  # then that is the real cause
                raise
            finally:
                self._thread.has_turn = False

    def catch_up(self) -> None:
        """Recover as far as reading the chain needs, unless another process is doing so."""
        with self._database.lock("sender", wait=not self._is_whole()) as taken:
            if taken:
                self._recover(wait=False)

    def check_whole(self) -> None:
        """Raise unless the chain has every transaction that it once had."""
        if not self._is_whole():
            raise ReorganisedError

    def send(self, key: Key, calls: Iterable[Call], round_: int | None = None) -> list[Receipt]:
        """Send each call and wait until it is confirmed. The first that fails stops the rest."""
        self.use(key)
        receipts: list[Receipt] = []
        with self.turn():
            for call in calls:
                if receipts:
                    self._recover()  # the calls are decided, so a loss now only delays them
                receipts.append(self._confirm(self._store(key, call, round_)))
        return receipts

    def _store(self, key: Key, call: Call, round_: int | None) -> outbox.Row:
        with self._database.read() as connection:
            nonce = outbox.next_nonce(connection, key.address)
        nonce = max(nonce, transactions.count(self._node, key.address))
        transaction = transactions.prepare(self._node, key.address, call, nonce)
        transactions.ensure_funds(self._node, key.address, transaction)
        raw = transactions.sign(key, transaction)
        with self._database.write() as connection:
            return outbox.add(
                connection,
                sender=key.address,
                nonce=nonce,
                purpose=call.purpose,
                round=round_,
                hashes=[to_hex(keccak(raw))],
                raw=raw,
            )

    def _confirm(self, row: outbox.Row) -> Receipt:
        losses = self._losses
        try:
            receipt = self._recover(wanted=(row.sender, row.nonce))
        except PeerwattError as error:
            raise ChainUnavailableError(
                f"{error}. The transaction for {row.purpose} is stored, and the next command "
                "completes it"
            ) from None
        if receipt and int(receipt["status"], 16) == 1:
            return receipt
        if self._losses > losses:
            raise ReorganisedError
        raise PeerwattError(
            f"the transaction for {row.purpose} failed, as the chain changed while it waited; "
            "it had no effect, so try again"
        )

    def _recover(self, wait: bool = True, wanted: tuple[str, int] | None = None) -> Receipt | None:
        """Get all that is stored onto the chain. Returns the receipt for a sender and nonce."""
        receipt, setbacks = None, 0
        while True:
            try:
                self._requeue_lost()
                for place in self._queue():
                    found = self._courier.deliver(*place, wait=self._is_awaited(place[0], wait))
                    receipt = found if place == wanted else receipt
                return receipt
            except StuckError:
                raise
            except (ChainUnavailableError, RpcError):
                if (setbacks := setbacks + 1) > _SETBACKS:
                    raise
                time.sleep(_SETBACK_SECONDS)

    def _key_of(self, address: str) -> Key | None:
        return self._keys.get(address) or self._find_key(address)

    def _is_awaited(self, sender: str, wait: bool) -> bool:
        """What we could not replace, such as a member's withdrawal, must not hold up the rest."""
        return self._node.is_development or (wait and self._key_of(sender) is not None)

    def _requeue_lost(self) -> None:
        if lost := lost_transactions(self._database, self._node):
            log.warning("The chain has lost %d of our transactions; sending them again.", len(lost))
            self._losses += 1
            with self._database.write() as connection:
                for id_ in lost:
                    outbox.update(connection, id_, status=Status.PENDING, block_hash=None)

    def _queue(self) -> list[tuple[str, int]]:
        """The sender and nonce of each pending transaction, in the order to send them in."""
        with self._database.read() as connection:
            rows = outbox.queue(connection)
        if len(rows) > 1:
            # One that a reorganisation let overtake others stays ahead in every later replay.
            # Else it might revert once, be sent anew, and succeed twice in the replay.
            counts = {s: transactions.count(self._node, s) for s in {row.sender for row in rows}}
            in_order = sorted(rows, key=lambda row: row.nonce >= counts[row.sender])
            if in_order != rows:
                with self._database.write() as connection:
                    outbox.move_to_end(connection, [row.id for row in in_order])
            rows = in_order
        return [(row.sender, row.nonce) for row in rows]

    def _is_whole(self) -> bool:
        if lost_transactions(self._database, self._node):
            return False
        with self._database.read() as connection:
            return not (self._node.is_development and outbox.is_replaying(connection))
