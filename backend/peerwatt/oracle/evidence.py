"""Exports what an audit needs beside the chain, as JSON lines. See `docs/trust.md`."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress

from peerwatt.chain.hashing import MerkleTree, to_hex
from peerwatt.chain.messages import Readings
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import PeerwattError
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.inputs import parse_stored
from peerwatt.oracle.records import RoundRecord
from peerwatt.store import events, messages
from peerwatt.store.messages import Stored

FORMAT_VERSION = 1


def export_evidence(
    community: Community, period: Span, member_id: str | None = None
) -> Iterator[str]:
    """The lines of an export, each with its newline, for the rounds that touch `period`.

    An unknown member or a missing key raises at once, and not in the middle of a download.
    """
    export = _Export(community, period, member_id)
    return (json.dumps(line, separators=(",", ":")) + "\n" for line in export.lines())


class _Export:
    def __init__(self, community: Community, period: Span, member_id: str | None) -> None:
        self._community = community
        self._period = period
        self._archive = Archive(community)
        # Taken before the messages are read, so that each revision finds all of its own.
        self._records = community.index.refresh()
        self._member = None if member_id is None else community.roster()[member_id].number
        self._oracle = community.role_key("oracle")

    def lines(self) -> Iterator[Json]:
        published = {record.span: record for record in self._records.rounds_in(self._period)}
        metered = {span for span in self._archive.arrivals() if span.overlap(self._period).count}
        spans = sorted(metered | published.keys())
        yield self._header(max((span.end for span in spans), default=self._period.first))
        written: set[bytes] = set()
        for span in spans:
            with self._community.database.read() as connection:
                rows = messages.touching(connection, span)
            own = [row for row in rows if self._member in (None, row.member)]
            yield from self._messages(row for row in own if row.digest not in written)
            written = {row.digest for row in own}  # a message may reach into the next round
            if record := published.get(span):
                yield from self._documents(record)
                if self._member is not None:
                    yield from _proofs(record, rows, self._member)
        yield {"type": "End"}

    def _header(self, end: int) -> Json:
        deployment = self._community.contracts.deployment
        return {
            "type": "Export",
            "version": FORMAT_VERSION,
            "chainId": deployment.chain_id,
            "clearinghouse": deployment.clearinghouse,
            "firstBlock": deployment.first_block,
            "lastBlock": events.block_of(self._records.position),
            "firstSlot": self._period.first,
            "slotCount": min(end, self._period.end) - self._period.first,
            "member": self._member,
        }

    def _messages(self, rows: Iterable[Stored]) -> Iterator[Json]:
        for accepted in parse_stored(rows):
            yield {
                "type": accepted.message.type_name,
                "message": accepted.message.as_json(),
                "signature": to_hex(accepted.signature),
                "receipt": accepted.receipt(self._oracle, self._community.domain),
            }

    def _documents(self, record: RoundRecord) -> Iterator[Json]:
        round_ = record.span.first
        with suppress(PeerwattError):  # lost options are for the audit to name
            if options := self._archive.options(record.terms):
                yield {"type": "Options", "round": round_, "options": options}
        for plan in (r for r in record.revisions.values() if not r.delivered):
            report = self._archive.report(record, plan)
            if self._member is not None:
                report = _own_part(report, str(self._member))
            if report:
                yield {"type": "Plan", "round": round_, "revision": plan.number, "report": report}


def _own_part(report: Json, name: str) -> Json:
    """A member's own schedule and compensation."""
    if "detail" not in report:
        return {}
    tables = {key: report["detail"].get(key, {}) for key in ("schedules", "compensation")}
    return {"detail": {key: {name: t[name]} if name in t else {} for key, t in tables.items()}}


def _proofs(record: RoundRecord, rows: list[Stored], member: int) -> Iterator[Json]:
    for revision in record.revisions.values():
        counted = [
            row
            for row in rows
            if row.received_at <= revision.cutoff
            and (revision.delivered or row.type != Readings.type_name)
        ]
        tree = MerkleTree(row.digest for row in counted)
        for digest in (row.digest for row in counted if row.member == member):
            yield {
                "type": "Proof",
                "round": record.span.first,
                "revision": revision.number,
                "digest": to_hex(digest),
                "proof": [to_hex(node) for node in tree.proof(digest)],
            }
