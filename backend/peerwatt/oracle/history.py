"""Settled results, from the index of the chain."""

from collections.abc import Iterator

import numpy as np

from peerwatt.chain.contracts import Phase
from peerwatt.chain.hashing import to_hex
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Clearing, Json
from peerwatt.core.flows import flows
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.units import MICRO
from peerwatt.markets.grid import baseline
from peerwatt.oracle.community import Community
from peerwatt.oracle.records import RevisionRecord, RoundRecord

_KIND_LABELS = [kind.label for kind in Kind]


def status(record: RoundRecord) -> str:
    """open, planned, settled (and open to challenge), held, released or void."""
    if record.phase is Phase.HELD:
        return "held"
    if record.current is None:
        return "void" if record.revisions else "open"
    if record.phase is Phase.RELEASED:
        return "released"
    return "settled" if record.current.delivered else "planned"


class History:
    """The revisions in force over a period. A plan counts, as its money is already pending."""

    def __init__(self, community: Community, period: Span) -> None:
        self._community = community
        self._calendar = community.calendar
        self._period = period
        self.roster = community.roster()
        self.rounds = community.records.rounds_in(period)

    def lines(self) -> Iterator[tuple[RoundRecord, RevisionRecord, Lines]]:
        """Each round that has a revision, with its lines inside the period."""
        for record in self.rounds:
            if revision := record.current:
                lines = self._community.index.lines(revision)
                inside = np.searchsorted(lines.slot, [self._period.first, self._period.end])
                yield record, revision, lines[slice(*inside)]

    def clearing(self) -> Clearing:
        """All lines, with what the same energy would have cost from the grid alone."""
        members = len(self.roster)
        parts, alone = [], np.zeros(members, np.int64)
        for record, _, lines in self.lines():
            parts.append(lines)
            alone += baseline(flows(lines, record.span, members).net, record.terms.grid_only)
        return Clearing(self.roster.ids, Lines.join(parts), alone)

    def summary(self, member_id: str | None = None, trades: bool = False) -> Json:
        """The community's `totals` and `rounds`, and the bills of all `members` or of one."""
        wanted = member_id and self.roster[member_id].id
        clearing = self.clearing()
        summary = clearing.summary()
        settled = [record for record in self.rounds if record.revisions]
        summary["totals"] |= {"rounds": len(settled), "lines": len(clearing.lines)}
        if wanted:
            summary["members"] = {wanted: summary["members"][wanted]}
        summary["rounds"] = [self.describe(record) for record in settled]
        return summary | {"trades": list(self.trades(member_id))} if trades else summary

    def trades(self, member_id: str | None = None, private: bool = False) -> Iterator[Json]:
        """Single lines. With `private`, other members go by their numbers on the chain."""
        column = self.roster[member_id].column if member_id else None
        parties = list(self.roster.parties)
        if private:
            for member in self.roster:
                if member.column != column:
                    parties[member.column] = f"#{member.number}"
        for record, revision, lines in self.lines():
            if column is not None:
                lines = lines[(lines.payer == column) | (lines.payee == column)]
            span = record.span
            starts = [self._time(slot) for slot in range(span.first, span.end)]
            sent_in = [part.transaction for part in revision.parts for _ in range(part.span.count)]
            for slot, payer, payee, energy, amount, kind in lines.rows():
                yield {
                    "start": starts[slot - span.first],
                    "kind": _KIND_LABELS[kind],
                    "payer": parties[payer],
                    "payee": parties[payee],
                    "kwh": energy / MICRO,
                    "amount": amount / MICRO,
                    "round": span.first,
                    "revision": revision.number,
                    "transaction": sent_in[slot - span.first],
                }

    def describe(self, record: RoundRecord) -> Json:
        """A round, with every revision that it has had."""
        return {
            "round": record.span.first,
            "start": self._time(record.span.first),
            "end": self._time(record.span.end),
            "slots": record.span.count,
            "mechanism": record.terms.mechanism,
            "status": status(record),
            "revision": record.in_force,
            "terms_transaction": record.terms_transaction,
            "revisions": [
                {
                    "revision": revision.number,
                    "stage": "delivery" if revision.delivered else "plan",
                    "held": revision.held_by is not None,
                    "inputs_root": to_hex(revision.inputs_root),
                    "transactions": revision.transactions,
                }
                for revision in record.revisions.values()
            ],
        }

    def _time(self, slot: int) -> str:
        return self._calendar.start(slot).isoformat()
