"""Cumulative registers: telling them from interval values, and taking their differences."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.readings import Quality
from peerwatt.core.units import MICRO, format_micro
from peerwatt.meters.context import Context
from peerwatt.meters.series import Flow, Series

HIGH_READING = 100 * MICRO  # usual for a counter, and rare for one interval
_FAR_ABOVE_ITS_STEPS = 50  # a counter's level, in multiples of its usual rise


class Trend(Enum):
    STILL = auto()
    COUNTING = auto()
    RISING = auto()  # too briefly, or from too low, to be sure of a counter
    UNEVEN = auto()


def trend(values: IntArray) -> Trend:
    """How values that are in order of time move."""
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if not rises and not falls:
        return Trend.STILL
    if rises >= 100 and falls * 20 <= rises:
        return Trend.COUNTING
    if falls > max(rises // 10, 1) or rises <= 2 * falls:
        return Trend.UNEVEN
    level = np.median(values)
    high = level > _FAR_ABOVE_ITS_STEPS * np.median(steps[steps > 0])
    return Trend.COUNTING if high and (level >= HIGH_READING or rises >= 24) else Trend.RISING


def differences(counter: Series, context: Context) -> Series:
    """The energy between readings. False readings are skipped; a restart leaves a gap."""
    counter = counter.known()
    signed = counter.channel.flow is Flow.NET
    false = np.zeros(len(counter), bool) if signed else _false_readings(counter.energy)
    if false.any():
        first = int(false.argmax())
        context.warn(
            f"{counter.channel}: {false.sum():,} readings where the counter leaves its course and"
            f" returns are skipped; the first is {format_micro(counter.energy[first])} kWh at"
            f" {counter.where(first)}"
        )
        counter = counter.take(~false)
    energy = np.diff(counter.energy)
    quality = np.maximum(counter.quality[:-1], counter.quality[1:])
    restarts = (energy < 0) & (not signed)
    if restarts.any():
        context.warn(
            f"{counter.channel}: the counter starts again {restarts.sum():,} times, first at"
            f" {counter.where(int(restarts.argmax()) + 1)}; those intervals are missing"
        )
        energy[restarts], quality[restarts] = 0, Quality.MISSING
    return replace(
        counter.take(slice(1, None)),
        start=counter.start[:-1],
        energy=energy,
        quality=quality,
        cumulative=False,
    )


def _false_readings(values: IntArray) -> BoolArray:
    false = np.zeros(len(values), bool)
    rises = np.diff(values[values > 0])
    rises = rises[rises > 0]
    usual = int(np.median(rises)) if len(rises) else 0
    if values[values > 0].min(initial=2**62) > max(_FAR_ABOVE_ITS_STEPS * usual, HIGH_READING):
        false = (values == 0) & values.any()
    rows = np.flatnonzero(~false)
    values, resume = values[rows], 0
    for top in np.flatnonzero(np.diff(values) < 0).tolist():
        if top >= resume:
            first, resume = _excursion(values, top, usual)
            false[rows[first:resume]] = True
    return false


def _excursion(values: IntArray, top: int, usual: int) -> tuple[int, int]:
    """The run of false readings at the fall after `top`. It is empty if the counter restarted."""
    low, fall = values[top + 1], values[top] - values[top + 1]
    small = fall <= max(MICRO, 2 * usual)
    for first in range(top, max(top - 12, 0), -1):
        jump = values[first] - values[first - 1]
        if not small and 0 < values[first - 1] <= low and jump > fall / 2:
            return first, top + 1
    back = _first_at_least(values, top + 1, int(values[top]))
    if small and low > 0:
        return top + 1, back
    # A restarted counter climbs back by its own steps; after a dip it jumps back.
    jumps = back < len(values) and values[back] - values[back - 1] > fall / 2
    return top + 1, back if jumps else top + 1


def _first_at_least(values: IntArray, start: int, level: int) -> int:
    size = 16
    while start < len(values):
        if (reached := values[start : start + size] >= level).any():
            return start + int(reached.argmax())
        start, size = start + size, size * 2
    return len(values)
