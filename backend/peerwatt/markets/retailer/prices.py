"""Which prices the retailer may choose, and what they do to demand."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, format_micro
from peerwatt.markets.retailer.terms import Terms, slot_name
from peerwatt.markets.scenario import Scenario

Pricing = Literal["fixed", "time-of-use", "real-time"]
PRICINGS: tuple[Pricing, ...] = get_args(Pricing)
PREMIUM = -1


@dataclass(frozen=True, eq=False)
class PriceRules:
    """The choice as one vector, in whole currency units: retail prices, peer prices, the premium.

    The feed-in price is `min_feed_in` plus the premium, so it is one price if the floor is one.
    """

    terms: Terms
    retail: IntArray  # for each slot, the place of its retail price in the vector
    peer: IntArray
    lowest: IntArray  # for each slot, the lowest retail price allowed, in millionths

    @property
    def size(self) -> int:
        return int(self.peer.max()) + 2

    @property
    def threshold(self) -> IntArray:
        """θ: the retail price above which a member buys less than their demand."""
        return np.maximum(_advertised_threshold(self.terms), self.lowest)

    @property
    def raised_thresholds(self) -> list[int]:
        return [int(row) for row in np.flatnonzero(self.lowest > _advertised_threshold(self.terms))]

    @property
    def slope(self) -> float:
        return self.terms.elasticity * MICRO / self.terms.base_price

    @property
    def shares(self) -> list[float]:
        """A peer price is at most each of these shares of the retail price."""
        discounted = 1 - self.terms.min_peer_discount / MICRO
        return [discounted, 1.0] if self.lowest.min() < 0 else [discounted]

    def allowance(self, retail: FloatArray, slots: IntArray | slice = slice(None)) -> FloatArray:
        """The share of their demand that a member may buy at a retail price."""
        return np.asarray(1 + self.slope * (retail - self.threshold[slots] / MICRO))

    def feed_in(self, prices: FloatArray) -> FloatArray:
        return np.asarray(self.terms.min_feed_in / MICRO + prices[PREMIUM])

    def box(self) -> tuple[FloatArray, FloatArray]:
        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        low[self.retail], low[PREMIUM] = self.lowest / MICRO, 0
        np.minimum.at(high, self.retail, self.terms.max_price / MICRO)
        return self.tightened(low, high)

    def tightened(self, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Limits on the vector, with all that follows from feed-in ≤ peer ≤ discounted retail."""
        low, high = low.copy(), high.copy()
        np.maximum.at(low, self.peer, self.feed_in(low))
        for share in self.shares:
            np.maximum.at(low, self.retail, low[self.peer] / share)
            np.minimum.at(high, self.peer, high[self.retail] * share)
        room = (high[self.peer] - self.terms.min_feed_in / MICRO).min()
        high[PREMIUM] = min(high[PREMIUM], room)
        return low, high

    def tariff(self, prices: FloatArray, span: Span) -> Tariff:
        """Retail rounds down, which keeps every schedule feasible.

        The peer price is the highest allowed: prosumers gain by it, and the retailer loses nothing.
        """
        terms = self.terms
        chosen = np.floor(prices * MICRO + 0.01).astype(np.int64)
        buy = np.clip(chosen[self.retail], self.lowest, -_shared(-terms.max_price, self.retail))
        local = -_shared(-highest_peer_price(buy, terms), self.peer)
        premium = np.clip(chosen[PREMIUM], 0, (local - terms.min_feed_in).min())
        sell = terms.min_feed_in + premium
        return Tariff(span, buy, sell, local, local_fee=terms.luos, grid_fee=terms.duos)


def highest_peer_price(retail: IntArray, terms: Terms) -> IntArray:
    return np.minimum(retail, retail * (MICRO - terms.min_peer_discount) // MICRO)


def _advertised_threshold(terms: Terms) -> IntArray:
    return terms.base_price - terms.reward - terms.penalty


def _shared(values: IntArray, groups: IntArray) -> IntArray:
    """For each slot, the greatest value among the slots that share its price."""
    greatest = np.full(groups.max() + 1, values.min())
    np.maximum.at(greatest, groups, values)
    return np.asarray(greatest[groups])


def _groups(pricing: Pricing, terms: Terms) -> IntArray:
    count = len(terms.time_of_use)
    if pricing not in PRICINGS:
        raise InputError(f"the pricing is {pricing!r}; expected one of {', '.join(PRICINGS)}")
    if pricing == "time-of-use":
        return np.unique(terms.time_of_use, return_inverse=True)[1].astype(np.int64)
    return np.zeros(count, np.int64) if pricing == "fixed" else np.arange(count, dtype=np.int64)


def price_rules(
    scenario: Scenario, terms: Terms, retail_pricing: Pricing, peer_pricing: Pricing
) -> PriceRules:
    """Raises InputError, with the slot and the bound, if no price is allowed somewhere."""
    retail, peer = _groups(retail_pricing, terms), _groups(peer_pricing, terms)
    floor = _shared(terms.min_feed_in, peer)
    above_floor = np.maximum(floor, -(-floor * MICRO // (MICRO - terms.min_peer_discount)))
    bounds = {
        "wholesale_buy": terms.wholesale_buy,
        "min_feed_in with min_peer_discount": above_floor,
    }
    for name, bound in bounds.items():
        excess = _shared(bound, retail) - terms.max_price
        if excess.max() > 0:
            row = int(np.argmax(excess > 0))
            own = bound[row] > terms.max_price[row] and (
                bound is terms.wholesale_buy or floor[row] == terms.min_feed_in[row]
            )
            raise InputError(
                f"no retail price fits {slot_name(scenario.calendar, scenario.span, row)}: {name}"
                f"{'' if own else ', in a slot that shares a price with it,'} needs at least "
                f"{format_micro(terms.max_price[row] + excess[row])}, but max_price is "
                f"{format_micro(terms.max_price[row])}; raise max_price"
                f"{f' or lower {name.split()[0]}' if own else ' or use real-time pricing'}"
            )
    lowest = _shared(np.maximum(terms.wholesale_buy, above_floor), retail)
    return PriceRules(terms, retail, peer + retail.max() + 1, lowest)
