"""Price schedules: flat, by time of day, or a series. Prices are per kWh, in millionths."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from peerwatt.core.arithmetic import IntArray, mul_div
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.errors import InputError

DAY_MINUTES = 24 * 60


class Prices(Protocol):
    def over(self, calendar: Calendar, span: Span) -> IntArray:
        """The price of each slot. Where it changes within a slot, the mean over time."""


@dataclass(frozen=True)
class FlatPrice:
    price: int

    def over(self, calendar: Calendar, span: Span) -> IntArray:
        return np.full(span.count, self.price, np.int64)


@dataclass(frozen=True)
class TimeOfUse:
    """Each change is (minute of the local week, price), and holds until the next one.

    The week starts on Monday at 00:00, and wraps round.
    """

    changes: tuple[tuple[int, int], ...]

    def over(self, calendar: Calendar, span: Span) -> IntArray:
        minutes, prices = np.array(sorted(self.changes), np.int64).T
        fortnight = np.arange(14 * DAY_MINUTES) % (7 * DAY_MINUTES)
        by_minute = prices[np.searchsorted(minutes, fortnight, "right") - 1]
        running = np.concatenate(([0], np.cumsum(by_minute)))
        starts = map(calendar.start, range(span.first, span.end))
        first = np.array([t.weekday() * DAY_MINUTES + t.hour * 60 + t.minute for t in starts], int)
        length = calendar.slot_minutes
        return mul_div(running[first + length] - running[first], 1, length)


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """Prices from `start` to `end` in Unix seconds, in order and without overlap."""

    name: str
    start: IntArray
    end: IntArray
    price: IntArray

    def over(self, calendar: Calendar, span: Span) -> IntArray:
        edges = calendar.seconds(span.first) + calendar.slot_seconds * np.arange(span.count + 1)
        covered = self._sum_between(edges, np.ones_like(self.price))
        short = np.flatnonzero(covered < calendar.slot_seconds)
        if len(short):
            moment = calendar.start(span.first + int(short[0])).isoformat(timespec="minutes")
            raise InputError(
                f"{self.name} has no price for {moment} ({len(short):,} of {span.count:,} slots"
                " have none); give prices for the whole period"
            )
        return mul_div(self._sum_between(edges, self.price), 1, calendar.slot_seconds)

    def _sum_between(self, edges: IntArray, rate: IntArray) -> IntArray:
        # The running sum may wrap; its differences are small and so come out right.
        length = self.end - self.start
        before = np.cumsum(rate * length) - rate * length
        at = np.maximum(np.searchsorted(self.start, edges, "right") - 1, 0)
        return np.diff(before[at] + rate[at] * np.clip(edges - self.start[at], 0, length[at]))
