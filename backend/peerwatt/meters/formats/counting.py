"""Whether a column of a portal's table holds a counter or the energy of each interval."""

from collections.abc import Sequence

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.errors import InputError
from peerwatt.meters.context import Context
from peerwatt.meters.counters import HIGH_READING, Trend, trend

_CURE = "give --values interval or --values cumulative"


def is_counter(meters: Sequence[IntArray], named: bool, what: str, context: Context) -> bool | None:
    """Each meter's values are in order of time. None means that no value ever changes."""
    if context.hints.values:
        return context.hints.values == "cumulative"
    trends = [trend(values) for values in meters]
    if named:
        if any(_falls_often(values) for values in meters):
            raise InputError(f"{what} is named as a counter, but often falls; {_CURE}")
        return True
    if Trend.COUNTING in trends:
        if any(_falls_often(values) for values in meters):
            raise InputError(f"{what} rises like a counter for some meters only; {_CURE}")
        context.warn(f"{what} keeps rising, so it is read as a counter; --values overrides this")
        return True
    if set(trends) == {Trend.STILL}:
        return None
    if Trend.UNEVEN not in trends and any((np.diff(values) > 0).sum() >= 8 for values in meters):
        context.warn(
            f"{what} keeps rising, but is read as the energy of each interval;"
            " give --values cumulative if it is a counter"
        )
    return False


def is_idle_counter(level: int, beside_counters: bool, what: str, context: Context) -> bool:
    """A column that never changes is a counter at rest if others in its table are counters."""
    if level >= HIGH_READING and not beside_counters:
        context.warn(
            f"{what} is high and never changes, but is read as the energy of each interval;"
            " give --values cumulative if it is a counter"
        )
    return beside_counters


def _falls_often(values: IntArray) -> bool:
    steps = np.diff(values)
    return bool((steps < 0).sum() > max((steps > 0).sum() / 3, 2))
