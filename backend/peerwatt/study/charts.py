"""Where the report's marks go, in per cent of a chart, so that it fits any width."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

from peerwatt.core.clearing import Json

PARTS = {"flexibility_gain": "Flexibility", "price_gain": "Prices", "trading_gain": "Trading"}

_STEPS = 5
_MOST_POINTS = 400


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    step: float

    @classmethod
    def over(cls, values: Iterable[float]) -> "Axis":
        """Round limits that hold the values, and zero."""
        rounded = [0.0, *(round(value, 2) for value in values)]
        low, high = min(rounded), max(rounded)
        rough = (high - low or 1) / _STEPS
        power = 10 ** math.floor(math.log10(rough))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
        first = math.floor(low / step)
        return cls(first * step, max(math.ceil(high / step), first + 1) * step, step)

    def at(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        digits = max(0, -math.floor(math.log10(self.step)))
        count = round((self.high - self.low) / self.step)
        values = [round(self.low + i * self.step, digits) + 0.0 for i in range(count + 1)]
        return [(self.at(value), f"{value:,.{digits}f}".replace("-", "−")) for value in values]


def bars(totals: Iterable[Json]) -> tuple[Axis, list[list[tuple[str, float, float]]]]:
    """Each row's parts as (key, left, width). Gains stack to the right, and losses to the left."""
    rows = list(map(_stacked, totals))
    axis = Axis.over(end for row in rows for _, *ends in row for end in ends)
    return axis, [
        [(key, axis.at(low), round(axis.at(high) - axis.at(low), 2)) for key, low, high in row]
        for row in rows
    ]


def _stacked(totals: Json) -> list[tuple[str, float, float]]:
    ends, parts = {True: 0.0, False: 0.0}, []
    for key in PARTS:
        if value := round(totals[key], 2):
            start = ends[value > 0]
            ends[value > 0] = end = start + value
            parts.append((key, min(start, end), max(start, end)))
    return parts


def dots(run: Json) -> tuple[Axis, dict[str, dict[str, float]]]:
    """Each member's gain from each market."""
    gains = {
        name: {who: own["trading_gain"] + own["price_gain"] for who, own in each["members"].items()}
        for name, each in run["mechanisms"].items()
        if name != "grid"
    }
    return Axis.over(gain for row in gains.values() for gain in row.values()), gains


def lines(run: Json) -> tuple[Axis, dict[str, str]]:
    """Each mechanism's gain so far, as the points of a polyline in a square of 100."""
    sums = {
        name: [0.0, *accumulate(days)] for name, days in run["daily_gain"]["mechanisms"].items()
    }
    axis = Axis.over(value for row in sums.values() for value in row)
    days = len(run["daily_gain"]["dates"])
    shown = [*range(0, days, math.ceil(days / _MOST_POINTS)), days]
    return axis, {
        name: " ".join(f"{100 * i / days:.2f},{100 - axis.at(row[i]):.2f}" for i in shown)
        for name, row in sums.items()
    }
