"""Settled rounds over time, in as many points as a chart can show."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets.auction import CO2_PER_KWH
from peerwatt.oracle.community import Community
from peerwatt.web.figures import Figures, delivered_in
from peerwatt.web.models import (
    Bill,
    BillOverTime,
    Column,
    Indicators,
    Overview,
    Series,
    Step,
    Totals,
)

GRID_CO2_PER_KWH = 0.4  # kg; a round figure, as grids differ tenfold
BILL_ITEMS = tuple(name for name in Bill.model_fields if name != "saving")

_MOST_POINTS = 400
_MOST_BARS = 62
_ENERGY = ("fossil_kwh", "grid_import_kwh", "grid_export_kwh")


class _Axis:
    """The steps from the first of some rounds to the last."""

    def __init__(self, calendar: Calendar, rounds: Sequence[Figures], step: Step) -> None:
        self.edges = _edges(calendar, _extent(rounds), step)
        self.start = [calendar.start(slot).isoformat() for slot in self.edges]

    def sums(self, slots: ArrayLike, values: ArrayLike) -> FloatArray:
        """NaN for a step without any of these slots."""
        steps = np.searchsorted(self.edges, slots, "right") - 1
        sums = np.bincount(steps, np.asarray(values, np.float64), len(self.edges))
        return np.where(np.bincount(steps, minlength=len(self.edges)), sums, np.nan)


def overview(community: Community, period: Span, grid_co2: float) -> Overview:
    rounds = delivered_in(community, period)
    sums, factor = totals(rounds), community.home.config.market.co2_factor
    latest = rounds[-1].span.end - 1 if rounds else None
    return Overview(
        members=sum(
            latest is None or m.joined <= latest < m.left for m in community.records.members
        ),
        rounds=len(rounds),
        totals=sums,
        indicators=_indicators(sums, grid_co2, CO2_PER_KWH if factor is None else factor),
        series=series(community.calendar, rounds),
    )


def totals(rounds: Sequence[Figures]) -> Totals:
    def total(name: str) -> int:
        return sum(int(figures.by_slot[name].sum()) for figures in rounds)

    return Totals(
        traded_kwh=from_micro(total("bought_kwh")),
        saving=from_micro(total("baseline_cost") - total("net_cost")),
        **{name: from_micro(total(name)) for name in (*_ENERGY, "net_cost", "baseline_cost")},
    )


def series(calendar: Calendar, rounds: Sequence[Figures]) -> Series:
    count = _extent(rounds).count
    hours = count * calendar.slot_hours
    points: dict[Step, float] = {"slot": count, "hour": hours, "day": hours / 24, "month": 0}
    step = next(step for step, number in points.items() if number <= _MOST_POINTS)
    axis = _Axis(calendar, rounds, step)
    slots = np.concatenate([[], *(np.arange(f.span.first, f.span.end) for f in rounds)])

    def summed(name: str) -> FloatArray:
        return axis.sums(slots, np.concatenate([[], *(f.by_slot[name] for f in rounds)])) / MICRO

    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "traded_kwh": summed("bought_kwh"),
            "saving": summed("baseline_cost") - summed("net_cost"),
            "buyers_price": summed("buyers_money") / summed("buyers_energy"),
            "sellers_price": summed("sellers_money") / summed("sellers_energy"),
            **{name: summed(name) for name in _ENERGY},
        }
    # The band is the widest within a step, so that a mean of prices never seems to leave it.
    steps = np.searchsorted(axis.edges, slots, "right") - 1
    for name, widest in (("buy", np.fmax), ("sell", np.fmin)):
        columns[name] = np.full(len(axis.edges), np.nan)
        prices = np.concatenate([[], *(f.by_slot[name] for f in rounds)])
        widest.at(columns[name], steps, prices / MICRO)
    return Series(step=step, start=axis.start, **{n: _column(c) for n, c in columns.items()})


def bill(community: Community, column: int, period: Span) -> BillOverTime:
    rounds = delivered_in(community, period)
    days = _extent(rounds).count * community.calendar.slot_hours / 24
    step: Step = "day" if days <= _MOST_BARS else "month"
    axis, firsts = _Axis(community.calendar, rounds, step), [f.span.first for f in rounds]
    own = {name: [figures.of_member(name, column) for figures in rounds] for name in BILL_ITEMS}
    sums = {name: sum(values) for name, values in own.items()}
    sums["saving"] = sums["baseline_cost"] - sums["net_cost"]
    return BillOverTime(
        totals=Bill(**{name: from_micro(value) for name, value in sums.items()}),
        step=step,
        start=axis.start,
        net_cost=_column(axis.sums(firsts, own["net_cost"]) / MICRO),
        baseline_cost=_column(axis.sums(firsts, own["baseline_cost"]) / MICRO),
    )


def _indicators(sums: Totals, grid_co2: float, fossil_co2: float) -> Indicators:
    def share(rest: float) -> float | None:
        whole = sums.traded_kwh + rest
        return round(sums.traded_kwh / whole, 6) if whole else None

    burnt = sums.fossil_kwh * fossil_co2
    return Indicators(
        self_sufficiency=share(sums.grid_import_kwh),
        self_consumption=share(sums.grid_export_kwh),
        co2_kg=round(sums.grid_import_kwh * grid_co2 + burnt, 3),
        co2_avoided_kg=round(sums.traded_kwh * grid_co2 - burnt, 3),
        grid_co2=grid_co2,
        fossil_co2=fossil_co2,
    )


def _extent(rounds: Sequence[Figures]) -> Span:
    if not rounds:
        return Span(0, 0)
    return Span(rounds[0].span.first, rounds[-1].span.end - rounds[0].span.first)


def _edges(calendar: Calendar, span: Span, step: Step) -> list[int]:
    """The first slot of each step."""
    if step in ("slot", "hour") or not span.count:
        size = 60 // calendar.slot_minutes if step == "hour" else 1
        return list(range(span.first, span.end, size))
    first, last = (calendar.start(slot).date() for slot in (span.first, span.end - 1))
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    return [calendar.first_slot_of(d) for d in days if step == "day" or d.day == 1 or d == first]


def _column(values: FloatArray) -> Column:
    return [round(value, 6) + 0.0 if np.isfinite(value) else None for value in values.tolist()]
