"""An upper bound on the objective over a box of prices.

Each retail price's range is cut in two pieces, and each piece stands for a mix of its two ends.
A slot has a copy of its flows for each of the four ends, priced at that end, so the objective is
linear. The copies obey the constraints multiplied by their share of the mix (the
reformulation-linearisation technique), which makes the bound exact at the ends and tight between.
"""

from dataclasses import dataclass

import numpy as np
from numpy import inf

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.units import MICRO
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.model import Flows, Weights, add_flows, add_levels, add_prices
from peerwatt.markets.retailer.prices import PREMIUM, PriceRules
from peerwatt.markets.retailer.program import Program

_ENDS = 4
_TANGENTS = np.linspace(0, 1, 5)


@dataclass(frozen=True, eq=False)
class Relaxed:
    bound: float
    prices: FloatArray  # the mean of each mix
    leading: FloatArray  # the same, with each retail price taken from its weightier side
    errors: FloatArray  # how much of the bound each price's range may have added
    basis: object


def relax(
    community: Community,
    rules: PriceRules,
    weights: Weights,
    box: tuple[FloatArray, FloatArray],
    cuts: FloatArray,
    basis: object = None,
) -> Relaxed | None:
    """`cuts` has a value for each retail price, inside the box. None if the box is infeasible."""
    program, (low, high), count = Program(), box, len(cuts)
    prices = add_prices(program, rules, low, high)
    ends = np.column_stack([low[:count], cuts, cuts, high[:count]])
    shares, spread = _add_mixes(program, prices[:count], ends)

    slots = np.repeat(np.arange(len(rules.retail)), _ENDS)
    share, retail = shares[rules.retail].ravel(), ends[rules.retail].ravel()
    allowance = program.columns(np.full(len(slots), -inf), inf)
    rows = program.rows(np.zeros(len(slots)), 0)
    program.add(rows, allowance, -1)
    program.add(rows, share, rules.allowance(retail, slots))
    to_other_end = ends[:, [1, 0, 3, 2]] - ends
    spreads = np.repeat(spread, 2, axis=1)[rules.retail].ravel()
    program.add(rows, spreads, rules.slope * to_other_end[rules.retail].ravel())
    flows = add_flows(program, community, slots, allowance, share)
    add_levels(program, flows)

    floor = rules.terms.min_feed_in / MICRO
    wanted = community.demand[:, ~community.prosumer].sum(axis=1)
    offered = (community.generation + community.storage.power).sum(axis=1)
    sales = _Sales(program, rules, prices, box, retail)
    peer = sales.add(flows.to_consumers, rules.peer, 0 * floor, np.minimum(wanted, offered))
    premium = sales.add(flows.exported, np.full(len(floor), PREMIUM), floor, offered)
    gains = flows.gains(program, rules.terms, weights, (retail, 0 * retail, floor[slots]))
    gains[peer] = weights.prosumers
    gains[premium] = max(weights.prosumers - weights.retailer, 0)

    scale = 10 / max(np.abs(ends).max(), 1e-3) / max(weights)
    values = program.maximise(gains * scale, basis)
    if values is None:
        return None
    mean = np.clip(values[prices], low, high)
    leading = mean.copy()
    leading[:count] = np.take_along_axis(ends, values[shares].argmax(axis=1)[:, None], 1)[:, 0]
    errors = _errors(flows, rules, weights, values, retail - mean[rules.retail[slots]], high - low)
    return Relaxed(float(gains @ values), mean, leading, errors, program.basis)


def _add_mixes(program: Program, retail: IntArray, ends: FloatArray) -> tuple[IntArray, IntArray]:
    """Each end's share, and each piece's spread: w(1 - w) for a price at fraction w of it."""
    shares = program.columns(np.zeros(ends.shape), 1)
    program.add(program.rows(np.ones(len(ends)), 1)[:, None], shares)
    mean = program.rows(np.zeros(len(ends)), 0)
    program.add(mean[:, None], shares, ends)
    program.add(mean, retail, -1)
    spread = program.columns(np.zeros((len(ends), 2)), 1)
    rows = program.rows(np.zeros((len(ends), 2, len(_TANGENTS))), inf)
    program.add(rows, spread[..., None], -1)
    program.add(rows, shares[:, 0::2, None], _TANGENTS**2)
    program.add(rows, shares[:, 1::2, None], (1 - _TANGENTS) ** 2)
    return shares, spread


@dataclass(frozen=True, eq=False)
class _Sales:
    """What prosumers earn at the peer price or the premium, in each slot."""

    program: Program
    rules: PriceRules
    prices: IntArray
    box: tuple[FloatArray, FloatArray]
    retail: FloatArray  # of each copy

    def add(self, sold: IntArray, place: IntArray, floor: FloatArray, most: FloatArray) -> IntArray:
        """Columns for price times energy, under McCormick's planes and the retail price."""
        program, (low, high) = self.program, (limit[place] for limit in self.box)
        earned = program.columns(np.full(len(place), -inf), inf)

        def at_most(price: FloatArray, constant: FloatArray) -> IntArray:
            rows = program.rows(-inf, constant)
            program.add(rows, earned)
            program.add(np.repeat(rows, _ENDS)[:, None], sold, -price[:, None])
            return rows

        at_most(np.repeat(high, _ENDS), 0 * most)
        program.add(at_most(np.repeat(low, _ENDS), -low * most), self.prices[place], -most)
        for share in self.rules.shares:
            at_most(share * self.retail - np.repeat(floor, _ENDS), 0 * most)
        return earned


def _errors(
    flows: Flows,
    rules: PriceRules,
    weights: Weights,
    values: FloatArray,
    from_mean: FloatArray,
    widths: FloatArray,
) -> FloatArray:
    errors = np.zeros(rules.size)
    peer = weights.prosumers * values[flows.to_consumers].sum(axis=1)
    retail = values[flows.imported] @ flows.retail_weights(weights)
    # Only a peer price that spans several retail prices needs a range of its own.
    pairs = np.unique(np.stack([rules.peer, rules.retail]), axis=1)
    spanning = (np.bincount(pairs[0]) > 1)[rules.peer[flows.slots]]
    np.add.at(errors, rules.retail[flows.slots], from_mean * (retail + peer * ~spanning))
    np.add.at(errors, rules.peer[flows.slots], peer * spanning)
    errors[PREMIUM] = (weights.prosumers - weights.retailer) * values[flows.exported].sum()
    first_peer = rules.peer.min()
    errors[first_peer:] *= widths[first_peer:] / 8
    return np.maximum(errors, 0)
