"""What one member's lines must keep to, whatever the others signed. The arbiter has the same."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.flows import taken_and_given
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.orders import OrderBook
from peerwatt.core.units import MICRO, ROUNDING_BOUND, format_micro

ENERGY_KINDS = (Kind.PEER, Kind.GRID, Kind.HUB, Kind.HUB_GRID)


class Breach(NamedTuple):
    slot: int
    reason: str


def billed_energy(lines: Lines, span: Span, members: int) -> IntArray:
    """The net energy that the lines show, as (slots, members)."""
    taken, given = taken_and_given(lines.of_kind(*ENERGY_KINDS), span, members)
    return taken - given


def lines_of(lines: Lines, column: int) -> Lines:
    return lines[(lines.payer == column) | (lines.payee == column)]


def order_breaches(lines: Lines, book: OrderBook, column: int, carbon_tax: int) -> Iterator[Breach]:
    """The slots in which no way of filling a member's orders explains their peer trades."""
    own, orders = book[book.member == column], defaultdict(list)
    for slot, selling, energy, price in np.stack(
        [own.slot, own.is_sell, own.energy, own.price], axis=1
    ).tolist():
        # Doubled to keep half the tax whole, and negated for a seller, who then is a buyer.
        ask = 2 * price + carbon_tax * bool(book.fossil[column])
        orders[slot, selling].append((-ask if selling else 2 * price, energy))
    trades = defaultdict(list)
    for slot, _, payee, energy, amount, _ in lines_of(lines.of_kind(Kind.PEER), column).rows():
        trades[slot, payee == column].append((energy, amount))

    for (slot, selling), traded in trades.items():
        energy, amount = map(sum, zip(*traded, strict=True))
        unfilled, limit = energy, 2 * len(traded) * ROUNDING_BOUND * MICRO
        for price, offered in sorted(orders[slot, selling], reverse=True):
            fill = min(offered, unfilled)
            unfilled, limit = unfilled - fill, limit + fill * price
        deal = f"{'sells' if selling else 'buys'} {format_micro(energy)} kWh"
        if unfilled:
            yield Breach(slot, f"{deal}, with orders for {format_micro(energy - unfilled)} kWh")
        elif (-2 if selling else 2) * amount * MICRO > limit:
            yield Breach(slot, f"{deal} for {format_micro(amount)}, past the orders' limit price")


def cap_breach(plan: Lines, members: int, column: int, cap: int) -> str | None:
    cost = int(plan.net_costs(members)[column])
    if cost > cap:
        return f"pays {format_micro(cost)} in the plan, with a cap of {format_micro(cap)}"
    return None
