"""A revision's lines, boiled down to sums by slot and by member. In millionths."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.flows import flows
from peerwatt.core.ledger import SYSTEM_ACCOUNTS, Kind, Lines
from peerwatt.core.members import Source
from peerwatt.markets.grid import baseline_by_slot
from peerwatt.oracle.community import Community
from peerwatt.oracle.records import RevisionRecord, RoundRecord

_ROUNDS_KEPT = 2_000  # five years of days; each takes 48 bytes for a member


@dataclass(frozen=True)
class Committed:
    """A revision, as the key of a cache. What it holds never changes once it is on the chain."""

    community: Community = field(compare=False)
    record: RoundRecord = field(compare=False)
    revision: RevisionRecord

    def lines(self) -> Lines:
        return self.community.index.lines(self.revision)


@dataclass(frozen=True, eq=False)
class Figures:
    span: Span
    by_slot: dict[str, IntArray]
    by_member: dict[str, IntArray]

    def of_member(self, name: str, column: int) -> int:
        values = self.by_member[name]
        return int(values[column]) if column < len(values) else 0


def delivered_in(community: Community, period: Span) -> list[Figures]:
    """In order of time. Rounds at the edges are cut to the period."""
    return [
        figures(Committed(community, record, record.delivery), record.span.overlap(period))
        for record in community.index.refresh().rounds_in(period)
        if record.delivery
    ]


def inside(lines: Lines, span: Span) -> Lines:
    return lines[slice(*np.searchsorted(lines.slot, [span.first, span.end]))]


@lru_cache(_ROUNDS_KEPT)
def figures(source: Committed, span: Span) -> Figures:
    members = source.community.records.members
    lines, tariff = inside(source.lines(), span), source.record.terms.grid_only.window(span)
    energy = flows(lines, span, len(members))
    net = energy.net
    alone = baseline_by_slot(net, tariff)
    tables = {
        "net_cost": _paid_less_received(lines, lines.amount, span, len(members)),
        "baseline_cost": alone,
        "bought_kwh": energy.bought,
        "sold_kwh": energy.sold,
        "grid_import_kwh": energy.grid_import,
        "grid_export_kwh": energy.grid_export,
    }
    fossil = np.array([member.source is Source.FOSSIL for member in members], np.bool_)
    by_slot = {name: table.sum(axis=1) for name, table in tables.items()}
    by_slot |= {"fossil_kwh": energy.sold[:, fossil].sum(axis=1)}
    by_slot |= {"buy": tariff.buy, "sell": tariff.sell, **_local_prices(lines, span, len(members))}
    return Figures(span, by_slot, {name: table.sum(axis=0) for name, table in tables.items()})


def _local_prices(lines: Lines, span: Span, members: int) -> dict[str, IntArray]:
    """The money and the energy of each side. They are divided only after summing over time."""
    local = lines.of_kind(Kind.PEER, Kind.HUB, Kind.HUB_GRID)
    energy = _paid_less_received(local, local.energy, span, members)
    money = _paid_less_received(local, local.amount, span, members)
    return {
        f"{side}_{name}": (table * chosen).sum(axis=1)
        for side, chosen in (("buyers", energy > 0), ("sellers", energy < 0))
        for name, table in (("energy", energy), ("money", money))
    }


def _paid_less_received(lines: Lines, values: IntArray, span: Span, members: int) -> IntArray:
    width = members + len(SYSTEM_ACCOUNTS)
    row = (lines.slot.astype(np.int64) - span.first) * width
    table = np.zeros(span.count * width, np.int64)
    np.add.at(table, row + lines.payer % width, values)
    np.subtract.at(table, row + lines.payee % width, values)
    return table.reshape(span.count, width)[:, :members]
