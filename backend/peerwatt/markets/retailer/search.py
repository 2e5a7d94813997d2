"""Stage 2: the best prices and flows, by branch and bound over the prices.

A small community is searched as it is. A large one is searched in outline, and the best prices
found there are then improved on the households themselves. Every limit is a count, never a time,
so that the same scenario always gives the same result.
"""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.units import MICRO
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.dispatch import Dispatch, Point
from peerwatt.markets.retailer.model import Weights, add_allowance, add_flows
from peerwatt.markets.retailer.prices import PREMIUM, PriceRules
from peerwatt.markets.retailer.program import Program
from peerwatt.markets.retailer.relaxation import Relaxed, relax

PROVEN_GAP = 1e-3

_TIE_BREAK = 1e-4  # the weight of a side that has none, so that it loses nothing needlessly
_SMALL_CELLS = 300  # nodes times slots
_EFFORT = 3000  # boxes times cells
_MAX_BOXES = 40
_FINALISTS = 3


class Infeasible(Exception):
    """No schedule keeps every battery within its levels."""


@dataclass(frozen=True, eq=False)
class Found:
    point: Point
    bound: float  # no prices and flows give a higher objective


class Search:
    def __init__(self, community: Community, rules: PriceRules) -> None:
        self.dispatch = Dispatch(community, rules)
        self.flows, self._rules = self.dispatch.flows, rules
        small = community.demand.size <= _SMALL_CELLS
        self._scout = self.dispatch if small else Dispatch(community.outline(), rules)
        seen = self._scout.flows.community if community.pooled else community
        self._box = self.dispatch.low, _ceilings(seen, rules)
        self.dispatch.high = self._scout.high = self._box[1]
        energy = community.demand.sum() + community.generation.sum()
        self.least_scale = max(1e-4 * energy * float(np.abs(self._box).max()), 1e-6)

    def best(self, weights: Weights, ideals: list[Point]) -> Found:
        """`ideals` are each side's best, where `weights` are relative to them."""
        scale = 1.0 if ideals else None
        self.dispatch.forget()
        self._scout.forget()
        steering = Weights(*(max(w, _TIE_BREAK * max(weights)) for w in weights))
        points, bound = self._branch(weights, steering, scale)
        if not points:
            raise Infeasible
        tolerance = 1e-6 * (scale or max(abs(points[0].worth(weights)), self.least_scale))
        if self._scout is not self.dispatch:
            starts = [self.dispatch.near(point.prices, steering) for point in points[:_FINALISTS]]
            points = sorted(filter(None, starts), key=lambda p: -p.worth(steering))[:1]
        best = None
        for point in points[:_FINALISTS]:
            if best is None or point.worth(steering) > best.worth(steering) + tolerance:
                top = self.dispatch.climb(point, steering, tolerance)
                final = self.dispatch.one_way(top, steering, tolerance)
                if final and (best is None or final.worth(steering) > best.worth(steering)):
                    best = final
        if best is None:
            raise Infeasible
        return Found(best, max(bound, best.worth(weights)))

    def _branch(
        self, weights: Weights, steering: Weights, scale: float | None
    ) -> tuple[list[Point], float]:
        """The local optima found, best first, and a bound."""
        rules, scout = self._rules, self._scout
        community = scout.flows.community
        low, high = (limit.copy() for limit in self._box)
        if weights.retailer >= weights.prosumers:
            high[PREMIUM] = 0
        points: list[Point] = []
        boxes: list[tuple[float, int, FloatArray, FloatArray, Relaxed]] = []
        order = count()

        def examine(low: FloatArray, high: FloatArray, parent: Relaxed | None) -> None:
            low, high = rules.tightened(low, high)
            if np.any(low > high + 1e-9):
                return
            box = low, np.maximum(low, high)
            basis = parent and parent.basis
            if found := relax(community, rules, weights, box, _cuts(rules, *box), basis):
                bound = min(found.bound, parent.bound) if parent else found.bound
                heapq.heappush(boxes, (-bound, next(order), *box, found))

        examine(low, high, None)
        for _ in range(min(_MAX_BOXES, _EFFORT // community.demand.size + 2) // 2):
            if not boxes:
                break
            _, _, low, high, relaxed = boxes[0]
            size = scale or max(abs(relaxed.bound), self.least_scale)
            for prices in (relaxed.prices, relaxed.leading):
                if start := scout.near(prices, steering):
                    points.append(scout.climb(start, steering, 1e-4 * size))
            place = int(relaxed.errors.argmax())
            best = max((point.worth(weights) for point in points), default=-np.inf)
            if relaxed.bound - best <= PROVEN_GAP / 2 * size or relaxed.errors[place] == 0:
                break
            heapq.heappop(boxes)
            margin = (high[place] - low[place]) / 4
            split = np.clip(relaxed.prices[place], low[place] + margin, high[place] - margin)
            here = np.arange(rules.size) == place
            examine(low, np.where(here, split, high), relaxed)
            examine(np.where(here, split, low), high, relaxed)
        distinct = {point.prices.round(6).tobytes(): point for point in points}
        ranked = sorted(distinct.values(), key=lambda point: -point.worth(steering))
        return ranked, -boxes[0][0] if boxes else -np.inf


def _cuts(rules: PriceRules, low: FloatArray, high: FloatArray) -> FloatArray:
    """Cut each retail range at θ, where the objective has a kink, or else in the middle."""
    kink = np.full(rules.retail.max() + 1, np.inf)
    np.minimum.at(kink, rules.retail, rules.threshold / MICRO)
    low, high = low[: len(kink)], high[: len(kink)]
    return np.where((low + 1e-9 < kink) & (kink < high - 1e-9), kink, (low + high) / 2)


def _ceilings(community: Community, rules: PriceRules) -> FloatArray:
    """The highest prices at which local energy could make up for what members may not buy."""
    program, (low, high) = Program(), rules.box()
    retail = program.columns(low[rules.retail], high[rules.retail])
    add_flows(program, community, np.arange(len(retail)), add_allowance(program, rules, retail))
    gains = program.no_gains()
    gains[retail] = community.demand.sum() + 1
    values = program.maximise(gains)
    assert values is not None  # at the lowest prices everyone may buy their whole demand
    np.minimum.at(high, rules.retail, values[retail])
    return np.maximum(low, rules.tightened(low, high)[1])
