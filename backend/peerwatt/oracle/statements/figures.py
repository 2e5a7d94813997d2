"""The figures of a statement, from the lines on the chain and the signed readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.chain.messages import Readings
from peerwatt.chain.terms import Rule
from peerwatt.core.arithmetic import IntArray, cost
from peerwatt.core.calendar import SLOT_LIMIT, Calendar, Span
from peerwatt.core.flows import flows
from peerwatt.core.ledger import SYSTEM_ACCOUNTS, Kind, Lines
from peerwatt.core.readings import Quality
from peerwatt.core.tariff import Tariff
from peerwatt.markets.grid import baseline_by_slot
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.config import CommunitySettings
from peerwatt.oracle.history import status
from peerwatt.oracle.records import RevisionRecord, RoundRecord
from peerwatt.oracle.roster import Member

Columns = dict[str, IntArray]

# What a bill is made of: its label, its column of energy if it has one, and its column of money.
ITEMS = (
    ("Bought from neighbours", "bought_kwh", "bought_amount"),
    ("Sold to neighbours", "sold_kwh", "sold_amount"),
    ("Bought from the grid", "grid_import_kwh", "grid_import_amount"),
    ("Fed into the grid", "grid_export_kwh", "grid_export_amount"),
    ("Network fees", None, "network_fees"),
    ("Carbon tax", None, "carbon_tax"),
    ("Bargaining payments", None, "payments"),
    ("Demand-response rewards", None, "rewards"),
    ("Retailer's compensation", None, "compensation"),
)
_CHARGES = {
    "network_fees": (Kind.LOCAL_FEE, Kind.GRID_FEE),
    "carbon_tax": (Kind.CARBON_TAX,),
    "payments": (Kind.PAYMENT,),
    "rewards": (Kind.REWARD,),
    "compensation": (Kind.COMPENSATION,),
}
_CELLS_AT_ONCE = 500_000  # slots times members


@dataclass(frozen=True, eq=False)
class Bill:
    """One member's share of one round. Each column has a value, in millionths, for each slot."""

    record: RoundRecord
    revision: RevisionRecord
    span: Span
    columns: Columns
    first_cost: int  # as the round was first billed

    @property
    def status(self) -> str:
        return status(self.record)

    def total(self, column: str) -> int:
        return int(self.columns[column].sum())

    def transactions(self) -> list[str]:
        """The transaction that holds each slot's lines."""
        sent_in = [part.transaction for part in self.revision.parts for _ in range(part.span.count)]
        return sent_in[self.span.within(self.record.span)]


@dataclass(frozen=True, eq=False)
class Statement:
    """Costs are positive and income is negative."""

    community: CommunitySettings
    calendar: Calendar
    contract: str
    member: Member
    period: Span
    bills: list[Bill]

    def total(self, column: str) -> int:
        return sum(bill.total(column) for bill in self.bills)

    def count(self, quality: Quality) -> int:
        return sum(int((bill.columns["quality"] == quality).sum()) for bill in self.bills)

    @property
    def saving(self) -> int:
        return self.total("baseline_cost") - self.total("net_cost")

    @property
    def unsettled_slots(self) -> int:
        """Of the member's time in the period, the slots whose round has not been delivered."""
        theirs = self.period.overlap(self.member.registration.membership)
        return theirs.count - sum(bill.span.count for bill in self.bills)


def statement(community: Community, member_id: str, period: Span) -> Statement:
    return next(statements(community, [member_id], period))


def statements(
    community: Community, member_ids: Sequence[str], period: Span
) -> Iterator[Statement]:
    """One for each member. An open end of the period is drawn in to the rounds that are settled."""
    roster = community.roster()
    members = [roster[member_id] for member_id in member_ids]
    rounds = [record for record in community.records.rounds_in(period) if record.delivery]
    period = _closed(period, rounds)
    size = max(1, _CELLS_AT_ONCE // max(sum(record.span.count for record in rounds), 1))
    for start in range(0, len(members), size):
        group = members[start : start + size]
        by_round = [list(_bills(community, record, group, period)) for record in rounds]
        for i, member in enumerate(group):
            bills = [found[i] for found in by_round if found[i].span.count]
            contract = community.contracts.clearinghouse.address
            settings = community.home.config.community
            yield Statement(settings, community.calendar, contract, member, period, bills)


def _closed(period: Span, rounds: Sequence[RoundRecord]) -> Span:
    if not rounds:
        return period if period.first and period.end < SLOT_LIMIT else Span(period.first, 0)
    first = period.first or rounds[0].span.first
    return Span(first, (period.end if period.end < SLOT_LIMIT else rounds[-1].span.end) - first)


def _bills(
    community: Community, record: RoundRecord, members: Sequence[Member], period: Span
) -> Iterator[Bill]:
    current, tariff = record.delivery, record.terms.grid_only
    assert current
    numbers = [member.number for member in members]
    found = Archive(community).submissions(record.span, Readings, numbers, current.cutoff)
    readings, width = found.readings, len(found.members)
    tables = _tables(community.index.lines(current), tariff, width)
    first = next(revision for revision in record.revisions.values() if revision.delivered)
    before = tables if first is current else _tables(community.index.lines(first), tariff, width)

    changed = (tables["net_cost"] != before["net_cost"]) | (tables["net_kwh"] != before["net_kwh"])
    tables |= {"import_kwh": readings.imported, "export_kwh": readings.exported}
    tables |= {"quality": readings.quality.astype(np.int64), "corrected": changed.astype(np.int64)}
    buying = found.consumers if Rule.CONSUMERS_ONLY in record.terms.rules else slice(None)
    shared = {
        "buy_price": tariff.buy,
        "sell_price": tariff.sell,
        "supply_kwh": np.maximum(-tables["net_kwh"], 0).sum(axis=1),
        "demand_kwh": np.maximum(tables["net_kwh"][:, buying], 0).sum(axis=1),
    }
    for member in members:
        span = record.span.overlap(period).overlap(member.registration.membership)
        rows = span.within(record.span)
        columns = {name: table[rows, member.column].copy() for name, table in tables.items()}
        columns |= {name: values[rows] for name, values in shared.items()}
        yield Bill(
            record, current, span, columns, int(before["net_cost"][rows, member.column].sum())
        )


def _tables(lines: Lines, tariff: Tariff, members: int) -> Columns:
    """Each is (slots, members). What passed through a hub is split into its local and grid part."""

    def money(*kinds: Kind) -> tuple[IntArray, IntArray]:
        """What each member pays on lines of these kinds, and what they are paid, as a negative."""
        chosen = lines.of_kind(*kinds)
        paid, received = np.zeros((2, tariff.span.count, members + len(SYSTEM_ACCOUNTS)), np.int64)
        np.add.at(paid, (chosen.slot - tariff.span.first, chosen.payer), chosen.amount)
        np.subtract.at(received, (chosen.slot - tariff.span.first, chosen.payee), chosen.amount)
        return paid[:, :members], received[:, :members]

    energy = flows(lines, tariff.span, members)
    (bought, sold), (imported, exported) = money(Kind.PEER), money(Kind.GRID)
    hub = flows(lines.of_kind(Kind.HUB, Kind.HUB_GRID), tariff.span, members)
    through_hub = np.add(*money(Kind.HUB, Kind.HUB_GRID))
    from_grid = cost(hub.grid_import, tariff.buy[:, None])
    to_grid = -cost(hub.grid_export, tariff.sell[:, None])
    local = through_hub - from_grid - to_grid
    tables = {
        "bought_kwh": energy.bought,
        "bought_amount": bought + local * (hub.net >= 0),
        "sold_kwh": energy.sold,
        "sold_amount": sold + local * (hub.net < 0),
        "grid_import_kwh": energy.grid_import,
        "grid_import_amount": imported + from_grid,
        "grid_export_kwh": energy.grid_export,
        "grid_export_amount": exported + to_grid,
        **{name: np.add(*money(*kinds)) for name, kinds in _CHARGES.items()},
    }
    net = energy.net
    alone = baseline_by_slot(net, tariff)
    net_cost = np.sum([tables[amount] for _, _, amount in ITEMS], axis=0)
    return tables | {"net_kwh": net, "net_cost": net_cost, "baseline_cost": alone}
