"""Keeps a payment that was interrupted, and then asked for again, from being made twice."""

from collections.abc import Iterator
from contextlib import contextmanager

from peerwatt.chain import transactions
from peerwatt.chain.contracts import Call
from peerwatt.chain.hashing import keccak, to_hex
from peerwatt.chain.keys import Key
from peerwatt.core.errors import PeerwattError
from peerwatt.oracle.community import Community
from peerwatt.store import documents, outbox


@contextmanager
def paying_once(community: Community, payer: Key, call: Call) -> Iterator[None]:
    """Around the sending of `call`. A note of the payer's nonce stays if the block never ends.

    A repeat is refused rather than skipped, as it may be next month's payment of the same sum.
    """
    note = f"payment {payer.address} {to_hex(keccak(call.data))}"
    community.sender.use(payer)  # so that the turn waits for what this key left pending
    with community.sender.turn():
        with community.database.write() as connection:
            nonce = documents.load(connection, note)
            since = [] if nonce is None else outbox.mined_from(connection, payer.address, nonce)
            made = [row for row in since if transactions.decode(row.raw)["data"] == call.data]
            if made:
                documents.remove(connection, note)
            else:
                documents.save(connection, note, outbox.next_nonce(connection, payer.address))
        if made:
            raise PeerwattError(
                f"this same payment was interrupted earlier, and went through in block "
                f"{made[0].block}; nothing was paid now. To pay a second time, run it again"
            )
        yield
        with community.database.write() as connection:
            documents.remove(connection, note)
