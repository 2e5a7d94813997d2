"""Stage 2: the best prices and flows, by branch and bound over the prices.

A small community is searched as it is. A large one is searched in outline, and the best prices
found there are then improved on the households themselves. Every limit is a count, never a time,
so that the same scenario always gives the same result.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count, cycle, islice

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
_EFFORT = 3000  # boxes times cells; an outline gets as many as the community has cells
_MAX_BOXES = 40
_FINALISTS = 3
_JUMP_EFFORT = 600_000  # jumps times cells
_MAX_JUMPS = 160
_FLOORS = 8


class Infeasible(Exception):
    """No schedule keeps every battery within its levels."""


@dataclass(frozen=True, eq=False)
class Found:
    point: Point
    bound: float  # no prices and flows give a higher objective


class Search:
    def __init__(self, community: Community, rules: PriceRules) -> None:
        self._dispatch = Dispatch(community, rules)
        self.flows, self._rules = self._dispatch.flows, rules
        small = community.demand.size <= _SMALL_CELLS
        self._scout = self._dispatch if small else Dispatch(community.outline(), rules)
        self._effort = _EFFORT if small else community.demand.size
        seen = self._scout.flows.community if community.pooled else community
        self._box = self._dispatch.low, _ceilings(seen, rules)
        self._dispatch.high = self._scout.high = self._box[1]
        energy = community.demand.sum() + community.generation.sum()
        self.least_scale = max(1e-4 * energy * float(np.abs(self._box).max()), 1e-6)

    def best(self, weights: Weights, ideals: list[Point]) -> Found:
        """`ideals` are each side's best, where `weights` are relative to them."""
        scale = 1.0 if ideals else None
        self._dispatch.forget()
        self._scout.forget()
        steering = Weights(*(max(w, _TIE_BREAK * max(weights)) for w in weights))
        points, bound = self._branch(weights, steering, scale)
        if not points:
            raise Infeasible
        size = scale or max(abs(points[0].worth(weights)), self.least_scale)
        tolerance = 1e-6 * size
        if self._scout is not self._dispatch:
            starts = [self._dispatch.near(point.prices, steering) for point in points[:_FINALISTS]]
            ranked = sorted(filter(None, starts), key=lambda point: -point.worth(steering))
            points = [self._dispatch.climb(point, steering, tolerance) for point in ranked[:1]]
        if points and bound - points[0].worth(weights) > PROVEN_GAP * size:
            points.insert(0, self._jump(points[0], steering, tolerance))
        best = None
        for point in points[:_FINALISTS]:
            if best is None or point.worth(steering) > best.worth(steering) + tolerance:
                top = self._dispatch.climb(point, steering, tolerance)
                final = self._dispatch.one_way(top, steering, tolerance)
                if final and (best is None or final.worth(steering) > best.worth(steering)):
                    best = final
        if best is None:
            raise Infeasible
        return Found(best, max(bound, best.worth(weights)))

    def _jump(self, point: Point, weights: Weights, tolerance: float) -> Point:
        """Try prices that lie across a valley, which climbing never reaches."""
        dispatch, community = self._dispatch, self.flows.community
        tries = min(_MAX_JUMPS, _JUMP_EFFORT // community.demand.size)
        moves, failures = _moves(self._rules, *self._box), 0
        if not community.storage.power.any():
            del moves[_FLOORS:]  # the slots are independent, so the relaxation has tried each alone
        for move in islice(cycle(moves), tries):
            prices, failures = move(point.prices), failures + 1
            if not np.allclose(prices, point.prices):
                tried = dispatch.near(prices, weights)
                if tried and tried.worth(weights) > point.worth(weights) + tolerance:
                    point, failures = dispatch.climb(tried, weights, tolerance), 0
            if failures == len(moves):
                break
        return point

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
        for _ in range(min(_MAX_BOXES, self._effort // community.demand.size + 2) // 2):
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


def _moves(
    rules: PriceRules, low: FloatArray, high: FloatArray
) -> list[Callable[[FloatArray], FloatArray]]:
    """Changes to a price vector: all the lowest retail prices together, then each price alone."""
    cuts = _cuts(rules, low, high)
    retail = np.arange(rules.size) < len(cuts)

    def floor(level: float, prices: FloatArray) -> FloatArray:
        lowest = prices <= prices[retail].min() + 1e-9
        return np.where(retail & (lowest | (prices < level)), level, prices)

    def alone(place: int, level: float, prices: FloatArray) -> FloatArray:
        level = max(level, prices[retail].min(), low[place])
        return np.where(np.arange(rules.size) == place, level, prices)

    levels = np.linspace(low[retail].min(), high[retail].min(), _FLOORS)
    limits = [(i, level) for i, cut in enumerate(cuts) for level in (low[i], cut, high[i])]
    return [*(partial(floor, level) for level in levels), *(partial(alone, *at) for at in limits)]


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
