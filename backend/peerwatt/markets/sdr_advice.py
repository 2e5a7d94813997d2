"""Self-optimisation under SDR prices (Eq. 19 to 24): when each member had best use their energy.

It is advice only. Inside, energy is in kWh and prices are in whole units, as floats.
"""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray, round_to_total
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Lines
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets import sdr

TOLERANCE = 1e-4  # kWh by which a slot's supply may miss the one that its prices assume
MAX_ITERATIONS = 1000
_MIN_INCONVENIENCE, _MAX_INCONVENIENCE = 1e-4, 1e9


@dataclass(frozen=True, eq=False)
class Advice:
    load: IntArray  # advised consumption, as (slots, members)
    cost: IntArray  # each member's bill if all follow the advice
    inconvenience: float
    iterations: int  # of the slowest day
    residual: float  # kWh, in the worst slot

    @property
    def converged(self) -> bool:
        return self.residual <= TOLERANCE

    def report(self, readings: Readings, billed: Lines) -> Json:
        """The advice beside the readings that it was made for, and the lines that they gave."""
        calendar, span, members = readings.calendar, readings.span, len(readings.members)
        moved = self.load - readings.consumed
        shifted = np.maximum(moved, 0).sum(axis=0)
        saving = billed.net_costs(members)[:members] - self.cost
        bother = self.inconvenience * ((moved / MICRO) ** 2).sum(axis=0) / calendar.slot_hours
        hours = np.array([calendar.start(slot).hour for slot in range(span.first, span.end)])
        metered, advised = readings.consumed.sum(axis=1), self.load.sum(axis=1)
        return {
            "converged": self.converged,
            "iterations": self.iterations,
            "residual_kwh": self.residual,
            "shifted_kwh": from_micro(shifted.sum()),
            "saving": from_micro(saving.sum()),
            "start": calendar.start(span.first).isoformat(),
            "slot_minutes": calendar.slot_minutes,
            "members": {
                name: {
                    "shifted_kwh": from_micro(shifted[i]),
                    "net_cost": from_micro(self.cost[i]),
                    "saving": from_micro(saving[i]),
                    "inconvenience_cost": round(float(bother[i]), 6),
                    "load_kwh": np.where(known, self.load[:, i] / MICRO, np.array(None)).tolist(),
                }
                for i, (name, known) in enumerate(
                    zip(readings.members, readings.known.T, strict=True)
                )
            },
            "hours": [
                {
                    "hour": hour,
                    "metered_kwh": from_micro(metered[hours == hour].sum()),
                    "advised_kwh": from_micro(advised[hours == hour].sum()),
                }
                for hour in np.unique(hours).tolist()
            ],
        }


def advise(
    readings: Readings, tariff: Tariff, inconvenience: float, buyers: BoolArray | None = None
) -> Advice:
    """Move load within each day until loads and prices agree.

    Moving x kWh into or out of an hour costs a member `inconvenience` (the paper's α) times x².
    """
    if not _MIN_INCONVENIENCE <= inconvenience <= _MAX_INCONVENIENCE:
        raise InputError(
            f"the inconvenience is {inconvenience:g}; expected {_MIN_INCONVENIENCE:g} to "
            f"{_MAX_INCONVENIENCE:g}, where a higher one moves less load"
        )
    members = len(readings.members)
    may_buy = np.ones(members, np.bool_) if buyers is None else buyers
    load, iterations, residual = readings.consumed, 0, 0.0
    for whole_day in replace(readings.calendar, round_slots=None).rounds(readings.span):
        span = whole_day.overlap(readings.span)
        day = readings.window(span)
        households = _Households(day, inconvenience)
        advised, steps, error = _fixed_point(households, tariff.window(span), may_buy)
        moved = advised * MICRO - day.consumed
        load[span.within(readings.span)] += _whole_millionths(moved, day.known)
        iterations, residual = max(iterations, steps), max(residual, error)
    net = load - readings.produced
    followed = replace(readings, imported=np.maximum(net, 0), exported=np.maximum(-net, 0))
    cost = sdr.clear(followed, tariff, buyers).lines.net_costs(members)[:members]
    return Advice(load, cost, inconvenience, iterations, residual)


class _Households:
    """One day of all members, each of whom takes prices as given."""

    def __init__(self, day: Readings, inconvenience: float) -> None:
        self.usual, self.produced = day.consumed / MICRO, day.produced / MICRO
        # Per hour, so that the length of a slot changes nothing.
        self.kwh_per_price = day.calendar.slot_hours / (2 * inconvenience)
        known = day.known
        self.least = np.where(known, self.usual.min(axis=0, where=known, initial=np.inf), 0)
        self.most = np.where(known, self.usual.max(axis=0, where=known, initial=-np.inf), 0)
        self.level = np.zeros(len(day.members))

    def respond(self, selling: FloatArray, buying: FloatArray) -> FloatArray:
        """The cheapest loads with the day's total unchanged.

        A member's load rises in straight pieces with one level, the multiplier of their total.
        Newton's method finds that level, and bisection takes over where it overshoots.
        """
        as_buyer = self.usual - buying * self.kwh_per_price
        as_seller = self.usual - np.minimum(selling, buying) * self.kwh_per_price
        low, high = (self.least - as_seller).min(axis=0), (self.most - as_buyer).max(axis=0)
        total = self.usual.sum(axis=0)
        for _ in range(100):
            wanted = np.clip(self.produced, as_buyer + self.level, as_seller + self.level)
            load = np.clip(wanted, self.least, self.most)
            excess = load.sum(axis=0) - total
            found = np.abs(excess) < 1e-8
            if found.all():
                break
            low = np.where(excess < 0, self.level, low)
            high = np.where(excess > 0, self.level, high)
            slope = ((load == wanted) & (load != self.produced)).sum(axis=0)
            guess = self.level - excess / np.maximum(slope, 1)
            guess = np.where((slope > 0) & (low < guess) & (guess < high), guess, (low + high) / 2)
            self.level = np.where(found, self.level, guess)
        return np.asarray(load)


def _fixed_point(
    households: _Households, tariff: Tariff, may_buy: BoolArray
) -> tuple[FloatArray, int, float]:
    """Find the ratios that the loads they cause bear out: (loads, iterations, residual)."""
    slots = tariff.span.count
    ratio, step, before = np.full(slots, 0.5), np.full(slots, 0.5), np.zeros(slots)
    iterations = 0
    while True:
        iterations += 1
        selling, buying = (price[:, None] / MICRO for price in sdr.prices_at(ratio, tariff))
        load = households.respond(selling, np.where(may_buy, buying, tariff.buy[:, None] / MICRO))
        net = load - households.produced
        supply, demand = np.maximum(-net, 0).sum(axis=1), np.maximum(net, 0) @ may_buy
        gap = supply - ratio * demand
        gap[(ratio == 1) & (gap > 0)] = 0
        residual = float(np.abs(gap).max())
        if residual <= TOLERANCE or iterations == MAX_ITERATIONS:
            return load, iterations, residual
        # Undamped, everyone rushes to the same cheap slot and back again.
        step = np.minimum(step * np.where(gap * before < 0, 0.5, 1.1), 1)
        ratio = np.clip(
            ratio + step * gap / np.maximum(np.maximum(supply, demand), TOLERANCE), 0, 1
        )
        before = gap


def _whole_millionths(moved: FloatArray, known: BoolArray) -> IntArray:
    """Round each member's moves so that they cancel exactly, and none lands in a missing slot."""
    rounded = np.zeros(moved.shape, np.int64)
    for member, slots in enumerate(known.T):
        rounded[slots, member] = round_to_total(moved[slots, member], 0)
    return rounded
