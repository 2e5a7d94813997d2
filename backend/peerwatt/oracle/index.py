"""Follows the chain's logs into the database, from a saved cursor and through reorganisations."""

import logging
import threading
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from peerwatt.chain.contracts import Contracts, decode_event, topics
from peerwatt.chain.hashing import from_hex
from peerwatt.chain.node import ChainUnavailableError
from peerwatt.chain.packing import Part, unpack_lines
from peerwatt.core.ledger import Lines
from peerwatt.core.progress import Progress, silent
from peerwatt.oracle.records import EVENTS, Event, PartRecord, Records, RevisionRecord
from peerwatt.store import events
from peerwatt.store.database import Database

log = logging.getLogger(__name__)

_LINES_OFFSET = 96  # in the data of LinesAppended: two slots and a pointer, then the length
_ATTEMPTS = 5


class Index:
    def __init__(self, database: Database, contracts: Contracts) -> None:
        self._database = database
        self._contracts = contracts
        self._lines_topic = topics(["LinesAppended"])[0]
        self._guard = threading.Lock()
        self._generation = -1
        self.records = Records()

    def sync(self, progress: Progress = silent) -> Records:
        """Read the chain up to its head."""
        with self._database.lock("index"):
            if not any(self._follow(progress) for _ in range(_ATTEMPTS)):
                raise ChainUnavailableError("the chain keeps reorganising; try again later")
        return self.refresh()

    def rebuild(self, progress: Progress = silent) -> Records:
        with self._database.lock("index"):
            with self._database.write() as connection:
                events.rewind(connection, None, None)
            return self.sync(progress)

    def refresh(self) -> Records:
        """Take in what any process has indexed, without asking the chain."""
        with self._guard, self._database.read() as connection:
            while True:
                generation = events.cursor(connection).generation
                base = self.records if generation == self._generation else Records()
                rows = events.after(connection, base.position)
                if not rows or events.cursor(connection).generation == generation:
                    break
            found = [Event(at, sent, *decode_event(keys, data)) for at, sent, keys, data in rows]
            self.records, self._generation = base.after(found) if found else base, generation
            return self.records

    def parts(self, records: Sequence[PartRecord]) -> list[Part]:
        with self._database.read() as connection:
            data = events.lines_at(connection, [record.position for record in records])
        if len(data) < len(records) or None in data.values():
            raise ChainUnavailableError("the chain has just reorganised; try again")
        return [Part(record.span, data[record.position]) for record in records]

    def lines(self, revision: RevisionRecord) -> Lines:
        return unpack_lines(b"".join(part.data for part in self.parts(revision.parts)))

    def _follow(self, progress: Progress) -> bool:
        """False if the chain changed under us."""
        node, deployment = self._contracts.node, self._contracts.deployment
        head = node.head()
        with self._database.read() as connection:
            block, block_hash, _ = events.cursor(connection)
        if block_hash == head.hash:
            return True
        if block is not None and block_hash and not node.has_block(block, block_hash):
            block = self._rewind()
        first = deployment.first_block if block is None else block + 1
        addresses = [deployment.registry, deployment.clearinghouse, deployment.arbiter]
        query = {"address": addresses, "topics": [topics(EVENTS)]}
        for end, logs in node.logs(query, first, head.number):
            reached = head if end == head.number else node.block(end)
            if reached is None or not node.has_block(head.number, head.hash):
                return False
            with self._database.write() as connection:
                events.append(connection, [self._row(log) for log in logs], end, reached.hash)
            if end < head.number:
                progress("Reading the chain", end - first, head.number - first)
        return True

    def _rewind(self) -> int | None:
        """Go back to the last indexed block that the chain still has."""
        with self._database.read() as connection:
            blocks = events.blocks(connection)
        kept = bisect_left(blocks, True, key=lambda b: not self._contracts.node.has_block(*b))
        block, block_hash = blocks[kept - 1] if kept else (None, None)
        log.warning(
            "The chain has changed after block %s; reading it again from there.", block or 0
        )
        with self._database.write() as connection:
            events.rewind(connection, block, block_hash)
        return block

    def _row(self, entry: dict[str, Any]) -> dict[str, Any]:
        data, lines = from_hex(entry["data"]), None
        if entry["topics"][0] == self._lines_topic:
            start = _LINES_OFFSET + 32
            lines = data[start : start + int.from_bytes(data[_LINES_OFFSET:start])]
            data = data[:_LINES_OFFSET] + bytes(32)
        return {
            "position": events.position(int(entry["blockNumber"], 16), int(entry["logIndex"], 16)),
            "block_hash": entry["blockHash"],
            "transaction": entry["transactionHash"],
            "topics": b"".join(map(from_hex, entry["topics"])),
            "data": data,
            "lines": lines,
        }
