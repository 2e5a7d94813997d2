"""A member's orders: what became of them, and the message that changes them."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peerwatt.chain.messages import Order, Orders
from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.calendar import Span
from peerwatt.core.orders import OrderBook
from peerwatt.core.units import MICRO
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.mechanisms.auctions import Auction
from peerwatt.oracle.records import RoundRecord
from peerwatt.oracle.roster import Member
from peerwatt.web.figures import Committed
from peerwatt.web.models import Band, OrderSheet, OrderState


class Cleared(NamedTuple):
    """A book, with each order's fill in kWh, and its outcome and reason."""

    book: OrderBook
    filled: FloatArray
    told: list[tuple[str, str]]


def is_open(community: Community, record: RoundRecord, now: float) -> bool:
    """Whether the round takes orders or forecasts, which are secret until it no longer does."""
    takes_any = mechanism(record.terms.mechanism).signed_ahead is not None
    return takes_any and not record.revisions and now < Intake(community).gate_of(record.span)


@lru_cache(8)
def cleared(plan: Committed) -> Cleared:
    """The chain holds only the trades, so the book is cleared again for the reasons."""
    archive, market = Archive(plan.community), mechanism(plan.record.terms.mechanism)
    assert isinstance(market, Auction)
    inputs = archive.inputs_of(plan.record, plan.revision)
    book = inputs.book
    if "failure" in archive.report(plan.record, plan.revision):
        failed = "not_cleared", "the round could not be cleared, so everyone deals with the grid"
        return Cleared(book, np.zeros(len(book)), [failed] * len(book))
    orders = market.clear(inputs).detail["orders"]
    filled = np.array([order["filled_kwh"] for order in orders])
    return Cleared(book, filled, [(order["outcome"], order["reason"]) for order in orders])


def order_sheet(
    community: Community, member: Member, record: RoundRecord, now: float
) -> OrderSheet:
    if mechanism(record.terms.mechanism).signed_ahead is not Orders:
        return OrderSheet(open_until=None, bands=[], orders=[])
    calendar, tariff = community.calendar, record.terms.tariff
    gate = datetime.fromtimestamp(Intake(community).gate_of(record.span), calendar.tz)
    prices = zip(tariff.sell / MICRO, tariff.buy / MICRO, strict=True)
    return OrderSheet(
        open_until=gate.isoformat() if is_open(community, record, now) else None,
        bands=[
            Band(slot=slot, start=calendar.start(slot).isoformat(), sell=sell, buy=buy)
            for slot, (sell, buy) in enumerate(prices, record.span.first)
        ],
        orders=_orders(community, member, record),
    )


def _orders(community: Community, member: Member, record: RoundRecord) -> list[OrderState]:
    result = record.plan and cleared(Committed(community, record, record.plan))
    if result:
        book = result.book
    else:
        book = Archive(community).submissions(record.span, Orders, {member.number}).book
    states = []
    for i in sorted(np.flatnonzero(book.member == member.column), key=lambda i: book.slot[i]):
        outcome, reason = result.told[i] if result else ("open", "the round is not cleared yet")
        states.append(
            OrderState(
                slot=int(book.slot[i]),
                start=community.calendar.start(book.slot[i]).isoformat(),
                side="sell" if book.is_sell[i] else "buy",
                kwh=book.energy[i] / MICRO,
                price=book.price[i] / MICRO,
                filled_kwh=result.filled[i] if result else None,
                outcome=outcome,
                reason=reason,
            )
        )
    return states


def draft(community: Community, member: Member, slot: int, orders: Sequence[Order]) -> Orders:
    """It covers one slot, so the member's other orders keep their place in the queue."""
    stored = Archive(community).submissions(Span(slot, 1), Orders, {member.number})
    version = max((accepted.message.version for accepted in stored.messages), default=-1) + 1
    return Orders(
        member=member.number, first_slot=slot, slot_count=1, version=version, orders=list(orders)
    )
