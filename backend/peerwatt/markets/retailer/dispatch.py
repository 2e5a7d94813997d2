"""Local search: from any prices to the nearest best prices and flows."""

from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.model import (
    Weights,
    add_allowance,
    add_flows,
    add_levels,
    add_prices,
    keep_one_way,
    overlaps,
)
from peerwatt.markets.retailer.prices import PREMIUM, PriceRules
from peerwatt.markets.retailer.program import ABSENT, Program

_MAX_STEPS = 40
_NUDGE_KWH = 1e-5
_MAX_BINARIES = 100  # with more, each battery keeps the direction that it leans to
_NODE_LIMIT = 50
_GAP = 1e-4


@dataclass(frozen=True, eq=False)
class Point:
    """Feasible prices and flows. `values` holds a value for each column of the Dispatch."""

    prices: FloatArray
    values: FloatArray
    profit: float
    cost: float

    def worth(self, weights: Weights) -> float:
        return weights.value(self.profit, self.cost)


class Dispatch:
    """One program over all prices and flows, solved again and again from its last basis."""

    def __init__(self, community: Community, rules: PriceRules) -> None:
        self.rules, self._program = rules, Program()
        self.low, self.high = rules.box()
        self._prices = add_prices(self._program, rules, self.low, self.high)
        allowance = add_allowance(self._program, rules, self._prices[rules.retail])
        self.flows = add_flows(self._program, community, np.arange(len(allowance)), allowance)
        add_levels(self._program, self.flows)
        self._charging = self._add_directions()
        self._scale = 10 / max(np.abs(self.high).max(), np.abs(self.low).max(), 1e-3)

    def forget(self) -> None:
        """Drop the basis, so that what comes next does not depend on what came before."""
        self._program.forget()

    def near(self, prices: FloatArray, weights: Weights) -> Point | None:
        """The best flows at these prices, or at lower ones if members cannot cut back enough."""
        prices = self._following(prices, weights)
        gains = self._gains(prices, weights)
        exactly = self._solve(gains, prices, prices, weights)
        if exactly:
            return exactly
        community = self.flows.community
        energy = (community.demand + community.generation + community.storage.power).sum()
        gains[self._prices] = max(weights) * energy
        return self._solve(gains, self.low, prices, weights)

    def climb(self, point: Point, weights: Weights, tolerance: float) -> Point:
        """Successive linear programs, each within a trust region around the last prices."""
        radius, last_move = self.high - self.low, np.zeros(len(self.low))
        for _ in range(_MAX_STEPS):
            gains = self._gains(point.prices, weights)
            gains[self._prices] = self._price_gains(point.values, weights)
            low = np.maximum(self.low, point.prices - radius)
            step = self._solve(gains, low, np.minimum(self.high, point.prices + radius), weights)
            if step is None:
                break
            promised = gains @ (step.values - point.values)
            move = step.prices - point.prices
            if step.worth(weights) > point.worth(weights):
                radius = np.where(move * last_move < 0, np.minimum(radius, abs(move)) / 2, radius)
                point, last_move = step, np.where(move == 0, last_move, move)
            else:
                radius = np.minimum(radius, abs(move).max()) / 4
            if promised <= tolerance:
                break
        return point

    def one_way(self, point: Point, weights: Weights, tolerance: float) -> Point | None:
        """Like `point`, but with no battery charging and discharging at once."""
        found: Point | None = point
        guide = np.zeros(len(point.values))
        if self._charging.size and overlaps(self.flows, point.values).any():
            self._program.require_integers(self._charging, _NODE_LIMIT, _GAP)
            exact = self.near(point.prices, weights)
            guide = exact.values if exact else guide
            self._program.forget()
        while found and (both := overlaps(self.flows, found.values)).any():
            keep_one_way(self._program, self.flows, both, guide + 1e-4 * found.values)
            found = self.near(found.prices, weights)
            found = found and self.climb(found, weights, tolerance)
        both_ways = np.stack([self.flows.charged, self.flows.discharged])
        self._program.bound(both_ways, 0, self.flows.community.storage.power)
        return found

    def _add_directions(self) -> IntArray:
        """Columns that are 1 where a battery charges (Eq. 18 to 20), if there are few enough."""
        program, flows = self._program, self.flows
        stores, power = flows.charged != ABSENT, flows.community.storage.power
        stores &= flows.community.exact and np.count_nonzero(stores) <= _MAX_BINARIES
        charging = program.columns(0, 1, stores)
        for flow, most, sign in ((flows.charged, 0, -1), (flows.discharged, power, 1)):
            rows = program.rows(-np.inf, most, stores)
            program.add(rows, flow)
            program.add(rows, charging, sign * power)
        return np.asarray(charging[stores])

    def _following(self, prices: FloatArray, weights: Weights) -> FloatArray:
        """The retail prices given, with the best peer prices and premium that they allow."""
        high = self.high.copy()
        high[self.rules.retail] = np.clip(prices, self.low, self.high)[self.rules.retail]
        if weights.retailer >= weights.prosumers:
            high[PREMIUM] = 0
        return np.maximum(self.low, self.rules.tightened(self.low, high)[1])

    def _gains(self, prices: FloatArray, weights: Weights) -> FloatArray:
        rules = self.rules
        by_slot = prices[rules.retail], prices[rules.peer], rules.feed_in(prices)
        return self.flows.gains(self._program, rules.terms, weights, by_slot)

    def _price_gains(self, values: FloatArray, weights: Weights) -> FloatArray:
        """How the objective grows with each price, while the flows stay as they are."""
        flows, rules, gains = self.flows, self.rules, np.zeros(self.rules.size)
        np.add.at(gains, rules.retail, values[flows.imported] @ flows.retail_weights(weights))
        # A price at which nothing is sold yet still follows the retail price up.
        sold = values[flows.to_consumers].sum(axis=1) + _NUDGE_KWH
        np.add.at(gains, rules.peer, weights.prosumers * sold)
        exported = values[flows.exported].sum() + _NUDGE_KWH
        gains[PREMIUM] = (weights.prosumers - weights.retailer) * exported
        return gains

    def _solve(
        self, gains: FloatArray, low: FloatArray, high: FloatArray, weights: Weights
    ) -> Point | None:
        self._program.bound(self._prices, low, high)
        values = self._program.maximise(gains * self._scale / max(weights))
        if values is None:
            return None
        prices = np.clip(values[self._prices], self.low, self.high)
        profit = self._gains(prices, Weights(1, 0)) @ values
        cost = -self._gains(prices, Weights(0, 1)) @ values
        return Point(prices, values, float(profit), float(cost))
