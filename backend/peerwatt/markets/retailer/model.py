"""The second stage's constraints and objective (Eq. 8 to 36).

The constraints are linear in prices and flows together. Only the objective multiplies the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import inf

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray
from peerwatt.core.units import MICRO
from peerwatt.markets.retailer.community import POOL, Community
from peerwatt.markets.retailer.prices import PREMIUM, PriceRules
from peerwatt.markets.retailer.program import ABSENT, Program
from peerwatt.markets.retailer.terms import Terms

_NEGLIGIBLE_KWH = 4e-7


class Weights(NamedTuple):
    """The objective is `retailer` times the profit, less `prosumers` times their cost."""

    retailer: float
    prosumers: float

    def value(self, profit: float, cost: float) -> float:
        return self.retailer * profit - self.prosumers * cost


@dataclass(frozen=True, eq=False)
class Flows:
    """Columns of a program, with a row for each entry of `slots` and a place for each node."""

    community: Community
    slots: IntArray
    imported: IntArray  # from the retailer
    exported: IntArray
    generated: IntArray
    charged: IntArray
    discharged: IntArray
    traded: IntArray  # a place for each link
    resold: IntArray  # what the retailer must sell wholesale, for want of local buyers

    @property
    def to_consumers(self) -> IntArray:
        """The peer energy on which prosumers earn. Among themselves, payments cancel."""
        return self.traded[:, ~np.append(self.community.prosumer, True)[self.community.buyer]]

    def retail_weights(self, weights: Weights) -> FloatArray:
        """What a unit of money spent with the retailer adds to the objective, for each node."""
        return np.asarray(weights.retailer - weights.prosumers * self.community.prosumer)

    def gains(
        self,
        program: Program,
        terms: Terms,
        weights: Weights,
        prices: tuple[FloatArray, FloatArray, FloatArray],
    ) -> FloatArray:
        """The objective at given retail, peer and feed-in prices, one for each row."""
        retail, peer, feed_in = (price[:, None] for price in prices)
        buy = terms.wholesale_buy[self.slots, None] / MICRO
        sell = terms.wholesale_sell[self.slots, None] / MICRO
        duos, luos, community = terms.duos / MICRO, terms.luos / MICRO, self.community
        gains = program.no_gains()
        gains[self.imported] = retail * self.retail_weights(weights)
        gains[self.imported] -= weights.retailer * (buy + duos)
        gains[self.exported] = feed_in * (weights.prosumers - weights.retailer)
        gains[self.exported] += weights.retailer * (np.maximum(buy, sell) - duos)
        gains[self.resold[:, None]] = -weights.retailer * np.maximum(buy - sell, 0)
        gains[self.traded] = -weights.retailer * luos * (community.buyer != POOL)
        gains[self.to_consumers] += weights.prosumers * peer
        gains[self.generated] = -weights.prosumers * community.generation_cost
        for flow in (self.charged, self.discharged):
            gains[flow] = -weights.prosumers * community.storage.wear_cost
        return gains


def add_flows(
    program: Program,
    community: Community,
    slots: IntArray,
    allowance: IntArray | None,
    share: IntArray | None = None,
) -> Flows:
    """Balance every node in each of `slots`.

    `allowance` and `share` are columns. The first limits imports, as a share of demand. The second
    scales a whole slot down, so that several copies of it can be mixed.
    """
    demand, generation = community.demand[slots], community.generation[slots]
    power = np.broadcast_to(community.storage.power, demand.shape)
    stores, supplies = power > 0, (generation > 0) | (power > 0)
    takes = (demand > 0) | stores

    def limited(low: float, amounts: FloatArray, where: BoolArray, exactly: bool) -> IntArray:
        bound = amounts if share is None else np.zeros_like(amounts)
        rows = program.rows(bound if exactly else low, bound, where)
        if share is not None:
            program.add(rows, share[:, None], -amounts)
        return rows

    anywhere = np.ones((len(slots), 1), bool)
    sells = np.hstack([supplies, supplies.any(axis=1, keepdims=True)])[:, community.seller]
    flows = Flows(
        community,
        slots,
        imported=program.columns(0, inf, takes),
        exported=program.columns(0, inf, supplies),
        generated=program.columns(0, generation, generation > 0),
        charged=program.columns(0, power, stores),
        discharged=program.columns(0, power, stores),
        traded=program.columns(0, inf, sells & np.hstack([takes, anywhere])[:, community.buyer]),
        resold=program.columns(0, inf, supplies.any(axis=1)),
    )
    # Supply and use are balanced apart, so that nobody passes on what they have bought.
    supply, use = program.rows(0, 0, supplies), limited(0, demand, takes, exactly=True)
    pool = program.rows(0, 0, supplies.any(axis=1, keepdims=True) & community.pooled)
    own_use = program.columns(0, inf, supplies & takes)
    for rows, sign, parts in (
        (supply, 1, (flows.generated, flows.discharged)),
        (supply, -1, (own_use, flows.exported)),
        (use, 1, (own_use, flows.imported)),
        (use, -1, (flows.charged,)),
        (limited(-inf, power, stores, exactly=False), 1, (flows.charged, flows.discharged)),
    ):
        for part in parts:
            program.add(rows, part, sign)
    program.add(np.hstack([supply, pool])[:, community.seller], flows.traded, -1)
    program.add(np.hstack([use, pool])[:, community.buyer], flows.traded)
    if share is not None:
        program.add(limited(-inf, generation, generation > 0, exactly=False), flows.generated)
    if allowance is not None:
        capped = program.rows(-inf, 0, takes)
        program.add(capped, flows.imported)
        program.add(capped, allowance[:, None], -demand)
    surplus = program.rows(0, inf, flows.resold != ABSENT)
    program.add(surplus, flows.resold)
    program.add(surplus[:, None], flows.imported)
    program.add(surplus[:, None], flows.exported, -1)
    return flows


def add_levels(program: Program, flows: Flows) -> IntArray:
    """Tie the slots together by the batteries. Returns the columns of their levels."""
    storage, shape = flows.community.storage, flows.community.demand.shape
    stores = np.broadcast_to(storage.power > 0, shape)
    lowest = np.tile(storage.reserve, (shape[0], 1))
    lowest[-1] = storage.initial
    levels = program.columns(lowest, storage.capacity, stores)
    carried = np.zeros(shape)
    carried[0] = storage.initial * storage.retention
    # A merged battery has the best efficiency of its parts, so it must be free to lose more.
    rows = program.rows(carried if flows.community.exact else -inf, carried, stores)
    program.add(rows, levels)
    program.add(rows[1:], levels[:-1], -storage.retention)
    program.add(rows[flows.slots], flows.charged, -storage.efficiency)
    program.add(rows[flows.slots], flows.discharged, 1 / storage.efficiency)
    return levels


def overlaps(flows: Flows, values: FloatArray) -> BoolArray:
    """Where a battery both charges and discharges."""
    return np.asarray(np.minimum(values[flows.charged], values[flows.discharged]) > _NEGLIGIBLE_KWH)


def keep_one_way(program: Program, flows: Flows, where: BoolArray, values: FloatArray) -> None:
    """Leave batteries only the direction in which `values` moves their level."""
    stored = values[flows.charged] * flows.community.storage.efficiency**2
    closed = np.where(stored >= values[flows.discharged], flows.discharged, flows.charged)
    program.bound(closed[where], 0, 0)


def maximise_one_way(program: Program, flows: Flows, gains: FloatArray) -> FloatArray:
    """Solve a program that stays feasible whichever way its batteries run."""
    while True:
        values = program.maximise(gains)
        assert values is not None
        if not (both := overlaps(flows, values)).any():
            return values
        keep_one_way(program, flows, both, values)


def add_prices(program: Program, rules: PriceRules, low: FloatArray, high: FloatArray) -> IntArray:
    """The columns of the price vector, with feed-in ≤ peer ≤ discounted retail."""
    prices = program.columns(low, high)
    rows = program.rows(rules.terms.min_feed_in / MICRO, inf)
    program.add(rows, prices[rules.peer])
    program.add(rows, prices[PREMIUM], -1)
    for share in rules.shares:
        rows = program.rows(np.zeros(len(rules.peer)), inf)
        program.add(rows, prices[rules.retail], share)
        program.add(rows, prices[rules.peer], -1)
    return prices


def add_allowance(program: Program, rules: PriceRules, retail: IntArray) -> IntArray:
    """Columns for the share of demand that may be bought at the prices in columns `retail`."""
    at_zero = rules.allowance(np.zeros(len(retail)))
    allowance = program.columns(np.full(len(retail), -inf), inf)
    rows = program.rows(at_zero, at_zero)
    program.add(rows, allowance)
    program.add(rows, retail, -rules.slope)
    return allowance
