"""Which orders take part, and what each one is told."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.orders import OrderBook
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_AMOUNT, MAX_ENERGY, MAX_PRICE, MICRO

Outcomes = NDArray[np.uint8]


class Outcome(IntEnum):
    """What became of an order. Those from `BAD_QUANTITY` on are refusals."""

    FILLED = 0
    PARTLY_FILLED = 1
    UNMATCHED = 2
    NO_COUNTERPARTY = 3
    BAD_QUANTITY = 4
    TOO_LARGE = 5
    OUTSIDE_PERIOD = 6
    OUTSIDE_BAND = 7
    SELF_TRADE = 8

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def refused(self) -> bool:
        return self >= Outcome.BAD_QUANTITY

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    Outcome.FILLED: "filled in full",
    Outcome.PARTLY_FILLED: "the other side had no more energy to trade at this price",
    Outcome.UNMATCHED: "the other side had no energy left to trade at this price",
    Outcome.NO_COUNTERPARTY: "the slot had no order on the other side",
    Outcome.BAD_QUANTITY: "the quantity must be above zero",
    Outcome.TOO_LARGE: "the quantity or price is too large to settle; check the units",
    Outcome.OUTSIDE_PERIOD: "no tariff is published for the slot",
    Outcome.OUTSIDE_BAND: "the price must lie between the slot's feed-in price and grid price",
    Outcome.SELF_TRADE: "it would trade with an earlier order of the same member",
}


def ranked_prices(book: OrderBook, carbon_tax: int) -> IntArray:
    """Each price as buyers see it, in half-millionths so that half an odd tax stays exact."""
    return np.asarray(2 * book.price + carbon_tax * (book.is_sell & book.fossil[book.member]))


def admit(book: OrderBook, ranked: IntArray, tariff: Tariff | None) -> Outcomes:
    """Each order's refusal, or `UNMATCHED` where it stands."""
    outcome = np.full(len(book), Outcome.UNMATCHED, np.uint8)
    if tariff is not None:
        row = book.slot - tariff.span.first
        published = (row >= 0) & (row < tariff.span.count)
        price, row = book.price[published], row[published]
        outside = (price < tariff.sell[row]) | (price > tariff.buy[row])
        outcome[np.flatnonzero(published)[outside]] = Outcome.OUTSIDE_BAND
        outcome[~published] = Outcome.OUTSIDE_PERIOD
    outcome[_too_large(book)] = Outcome.TOO_LARGE
    outcome[book.energy <= 0] = Outcome.BAD_QUANTITY
    outcome[_self_trades(book, ranked, outcome == Outcome.UNMATCHED.value)] = Outcome.SELF_TRADE
    return outcome


def _too_large(book: OrderBook) -> BoolArray:
    price = np.abs(book.price, dtype=np.float64)
    worth_too_much = price * book.energy > float(MAX_AMOUNT * MICRO)
    return np.asarray((book.energy > MAX_ENERGY) | (price > MAX_PRICE) | worth_too_much)


def _self_trades(book: OrderBook, ranked: IntArray, standing: BoolArray) -> list[int]:
    """The orders that cross an earlier standing order of the same member and slot."""
    orders = np.flatnonzero(standing & _on_both_sides(book.member, book.is_sell))
    keys, group = np.unique(
        book.slot[orders] * len(book.members) + book.member[orders], return_inverse=True
    )
    suspect = _on_both_sides(group, book.is_sell[orders])
    orders, group = orders[suspect], group[suspect]
    # A refused order blocks no later one, so the few that are left must be taken in turn.
    lowest_ask, highest_bid = [np.inf] * len(keys), [-np.inf] * len(keys)
    refused = []
    columns = (orders, group, book.is_sell[orders], ranked[orders])
    for order, own, is_sell, price in zip(*(c.tolist() for c in columns), strict=True):
        if price <= highest_bid[own] if is_sell else price >= lowest_ask[own]:
            refused.append(order)
        elif is_sell:
            lowest_ask[own] = min(lowest_ask[own], price)
        else:
            highest_bid[own] = max(highest_bid[own], price)
    return refused


def _on_both_sides(group: IntArray, is_sell: BoolArray) -> BoolArray:
    """For each order, whether its group both buys and sells."""
    sides = np.zeros(2 * group.max(initial=0) + 2, np.bool_)
    sides[2 * group + is_sell] = True
    return np.asarray((sides[::2] & sides[1::2])[group])
