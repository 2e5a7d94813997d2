"""Rounds and their trades, as the chain shows them."""

from itertools import islice

import numpy as np

from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.clearing import Json
from peerwatt.core.units import from_micro
from peerwatt.oracle.community import Community
from peerwatt.oracle.history import History
from peerwatt.oracle.records import RoundRecord
from peerwatt.web.figures import Committed, Figures, figures
from peerwatt.web.models import Round, RoundDetail, Rounds, Supply, Trade, Trades
from peerwatt.web.overview import BILL_ITEMS, series, totals
from peerwatt.web.supply import supply
from peerwatt.web.viewer import Viewer


def history_for(community: Community, viewer: Viewer, period: Span) -> History:
    community.index.refresh()
    history = History(community, period)
    history.roster = viewer.roster(community)
    return history


def summary(community: Community, viewer: Viewer, column: int | None, period: Span) -> Json:
    """From the figures of each round, so that a year's lines are never held at once."""
    history = history_for(community, viewer, period)
    found = [f for record in history.rounds for f in _in_force(community, record, period)]
    sums = {name: np.zeros(len(community.records.members), np.int64) for name in BILL_ITEMS}
    for name, total in sums.items():
        for values in (one.by_member[name] for one in found):
            total[: len(values)] += values
    members = history.roster if column is None else [history.roster.members[column]]
    return {
        "totals": totals(found).model_dump() | {"rounds": len(found)},
        "members": {
            member.id: {"number": member.number}
            | {name: from_micro(total[member.column]) for name, total in sums.items()}
            for member in members
        },
    }


def latest_rounds(community: Community, period: Span, before: int, limit: int) -> Rounds:
    history = history_for(community, Viewer(), period)
    earlier = [record for record in reversed(history.rounds) if record.span.first < before]
    rounds = [Round(**_describe(community, history, record)) for record in earlier[:limit]]
    return Rounds(rounds=rounds, next=rounds[-1].round if len(earlier) > limit else None)


def round_detail(community: Community, viewer: Viewer, record: RoundRecord) -> RoundDetail:
    history, span = history_for(community, viewer, Span(0, SLOT_LIMIT)), record.span
    firsts = [other.span.first for other in history.rounds]
    lines = record.current and community.index.lines(record.current)
    return RoundDetail(
        **_describe(community, history, record),
        previous=max((first for first in firsts if first < span.first), default=None),
        next=min((first for first in firsts if first > span.first), default=None),
        series=series(community.calendar, _in_force(community, record, span)),
        supply=supply(lines, span, history.roster, viewer.number) if lines else Supply(),
    )


def trades(
    community: Community,
    viewer: Viewer,
    column: int | None,
    period: Span,
    after: str | None,
    limit: int,
) -> Trades:
    """A cursor is a slot and the number of its trades already given, so no page rereads others."""
    slot, skip = map(int, after.split(".")) if after else (period.first, 0)
    history = history_for(community, viewer, period.overlap(Span(slot, SLOT_LIMIT)))
    member_id = None if column is None else history.roster.members[column].id
    found = list(islice(history.trades(member_id), skip, skip + limit + 1))
    page, cursor = found[:limit], None
    if len(found) > limit:
        start = found[limit]["start"]
        resume = community.calendar.parse_slot(start, "the start")
        given = sum(trade["start"] == start for trade in page) + skip * (resume == slot)
        cursor = f"{resume}.{given}"
    return Trades(trades=[Trade(**trade) for trade in page], next=cursor)


def _in_force(community: Community, record: RoundRecord, period: Span) -> list[Figures]:
    if record.current is None:
        return []
    return [figures(Committed(community, record, record.current), record.span.overlap(period))]


def _describe(community: Community, history: History, record: RoundRecord) -> Json:
    found = _in_force(community, record, record.span)
    return history.describe(record) | {"totals": totals(found) if found else None}
