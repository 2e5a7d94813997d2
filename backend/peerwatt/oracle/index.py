"""Follows the chain's logs into the database, from a saved cursor and through reorganisations."""

import logging
import pickle
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Any

from peerwatt.chain.contracts import Contracts, decode_event, topics
from peerwatt.chain.hashing import from_hex
from peerwatt.chain.node import Block
from peerwatt.chain.packing import Part, unpack_lines
from peerwatt.chain.transactions import ReorganisedError
from peerwatt.core.errors import PeerwattError
from peerwatt.core.ledger import Lines
from peerwatt.core.progress import Progress, silent
from peerwatt.oracle.records import EVENTS, Event, PartRecord, Records, RevisionRecord
from peerwatt.store import events
from peerwatt.store.database import Database

log = logging.getLogger(__name__)

_LINES_OFFSET = 96  # in the data of LinesAppended: two slots and a pointer, then the length
_ATTEMPTS = 5

_Page = tuple[list[dict[str, Any]], int, str]  # rows, and the block up to which they go


class Index:
    """`check_whole` raises while the chain lacks transactions that are about to be sent again."""

    def __init__(
        self,
        database: Database,
        contracts: Contracts,
        check_whole: Callable[[], None] = lambda: None,
    ) -> None:
        self._check_whole = check_whole
        self._database = database
        self._contracts = contracts
        self._lines_topic = topics(["LinesAppended"])[0]
        self._guard = threading.Lock()
        self._generation = -1
        self.records = Records()

    def sync(self, progress: Progress = silent) -> Records:
        """Read the chain up to its head."""
        return self._update(lambda head: self._follow(head, progress))

    def rebuild(self, progress: Progress = silent) -> Records:
        """Read the chain afresh. The old index serves until the new one is complete."""
        return self._update(lambda head: self._replace(None, None, head, progress))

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
        try:
            return [Part(r.span, data[r.position, r.transaction]) for r in records]
        except KeyError:
            raise ReorganisedError from None

    def lines(self, revision: RevisionRecord) -> Lines:
        return unpack_lines(b"".join(part.data for part in self.parts(revision.parts)))

    def _update(self, read_up_to: Callable[[Block], None]) -> Records:
        with self._database.lock("index"):
            for _ in range(_ATTEMPTS):
                with suppress(ReorganisedError):
                    read_up_to(self._contracts.node.head())
                    return self.refresh()
        raise ReorganisedError

    def _follow(self, head: Block, progress: Progress) -> None:
        with self._database.read() as connection:
            block, block_hash, _ = events.cursor(connection)
        if block_hash == head.hash:
            return
        if block is None or block_hash is None or self._contracts.node.has_block(block, block_hash):
            for page in self._pages(block, head, progress):
                with self._database.write() as connection:
                    events.append(connection, *page)
            self._check_whole()
            return
        block, block_hash = self._last_kept()
        self._replace(block, block_hash, head, progress)
        log.warning("The chain changed after block %s, and was read again from there.", block or 0)

    def _last_kept(self) -> tuple[int | None, str | None]:
        """The last block with an event that the chain still has."""
        with self._database.read() as connection:
            blocks = events.blocks(connection)
        kept = bisect_left(blocks, True, key=lambda b: not self._contracts.node.has_block(*b))
        return blocks[kept - 1] if kept else (None, None)

    def _replace(
        self, block: int | None, block_hash: str | None, head: Block, progress: Progress
    ) -> None:
        """All after `block`, in one step: between two, the intake would turn members away.

        The pages wait in a file, so that no writer waits for the node.
        """
        with TemporaryFile() as spool:
            self._check_whole()
            pages, has_events = 0, False
            for page in self._pages(block, head, progress):
                pickle.dump(page, spool)
                pages, has_events = pages + 1, has_events or bool(page[0])
            self._check_whole()
            if block is None and not has_events:
                raise PeerwattError(
                    f"the chain at {self._contracts.node.name} does not have this community's "
                    "contracts; check --rpc-url, or restore a backup"
                )
            spool.seek(0)
            with self._database.write() as connection:
                events.rewind(connection, block, block_hash)
                for _ in range(pages):
                    events.append(connection, *pickle.load(spool))

    def _pages(self, after: int | None, head: Block, progress: Progress) -> Iterator[_Page]:
        node, deployment = self._contracts.node, self._contracts.deployment
        # A development chain that was replayed may have the contracts in earlier blocks.
        start = 0 if node.is_development else deployment.first_block
        first = start if after is None else after + 1
        addresses = [deployment.registry, deployment.clearinghouse, deployment.arbiter]
        query = {"address": addresses, "topics": [topics(EVENTS)]}
        for end, logs in node.logs(query, first, head.number):
            reached = head if end == head.number else node.block(end)
            if reached is None or not node.has_block(head.number, head.hash):
                raise ReorganisedError
            yield [self._row(entry) for entry in logs], end, reached.hash
            if end < head.number:
                progress("Reading the chain", end - first, head.number - first)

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
