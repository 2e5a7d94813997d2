"""Wall-clock times to Unix times, through the clock changes."""

from bisect import bisect_left
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.errors import InputError
from peerwatt.meters.context import Context
from peerwatt.meters.tables.dates import DAY, HOUR

_SEASON = 64 * DAY
# Of the many zones that keep the same time, these are tried first.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"),
)


def offsets_at(seconds: IntArray, tz: tzinfo) -> IntArray:
    changes, offsets = _changes_around(seconds, tz)
    return offsets[np.searchsorted(changes, seconds, "right")]


def both_readings(wall: IntArray, tz: tzinfo) -> tuple[IntArray, IntArray]:
    """Each wall time read with the offset before a clock change, and with the one after.

    The two are equal on most days. The first is the earlier in the repeated autumn hour, and
    the later in the spring hour that does not exist.
    """
    changes, offsets = _changes_around(wall, tz)
    before, after = offsets[:-1], offsets[1:]
    first = offsets[np.searchsorted(changes + np.maximum(before, after), wall, "right")]
    second = offsets[np.searchsorted(changes + np.minimum(before, after), wall, "right")]
    return wall - first, wall - second


def day_lengths(midnights: IntArray, tz: tzinfo) -> IntArray:
    """The seconds in the days that start at these wall times."""
    return both_readings(midnights + DAY, tz)[0] - both_readings(midnights, tz)[0]


def localise(wall: IntArray, tz: tzinfo) -> tuple[IntArray, BoolArray, bool]:
    """One channel's times in file order: Unix times, which exist, and if the order was clear.

    Of two equal times in the autumn hour, the earlier in the file's own direction is summer time.
    """
    first, second = both_readings(wall, tz)
    exists, twice = first <= second, np.flatnonzero(first < second)
    if not len(twice):
        return first, exists, True
    steps = np.sign(np.diff(wall))
    seen: dict[int, int] = {}
    for row in (twice if steps.sum() >= 0 else twice[::-1]).tolist():
        earlier = seen.get(int(wall[row]), 0)
        seen[int(wall[row])] = earlier + 1
        if earlier % 2:
            first[row] = second[row]
    return first, exists, abs(int(steps.sum())) >= np.count_nonzero(steps) / 2


def shows_clock_change(wall: IntArray) -> bool:
    """Whether times skip or repeat an hour on a Sunday night in spring or autumn."""
    ordered = np.sort(wall)
    steps = np.diff(ordered)
    usual = int(np.median(steps)) if len(steps) > 1 else 0
    if not 0 < usual <= HOUR:
        return False
    for at in np.flatnonzero((steps == 0) | (steps == usual + HOUR)).tolist():
        moment = datetime.fromtimestamp(int(ordered[at]), UTC)
        near = steps[max(at - 3 * HOUR // usual, 0) : at + 3 * HOUR // usual]
        night = moment.weekday() == 6 and moment.hour < 4 and moment.month in (3, 4, 9, 10, 11)
        if night and np.count_nonzero(near != usual) <= HOUR // usual:
            return True
    return False


def choose_zone(context: Context) -> str:
    """The zone of the calendar, once all files are read."""
    if context.zone:
        return context.zone
    zone = context.format_zone or _zone_of_offsets(context)
    if context.read_as_utc and zone != "UTC":
        raise InputError(
            f"{context.read_as_utc} has times without an offset, while others are in {zone};"
            " give --timezone"
        )
    if context.read_as_utc:
        context.warn(
            f"{context.read_as_utc} names no time zone, so its times are read as UTC;"
            " give --timezone if they are local"
        )
    return zone


def fixed_zone(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _zone_of_offsets(context: Context) -> str:
    # A file that is all in UTC says nothing about where the meter is.
    seen = [(times, offsets) for times, offsets in context.offsets if offsets.any()]
    if not seen:
        return "UTC"
    times, offsets = (np.concatenate(parts) for parts in zip(*seen, strict=True))
    if offsets.min() == offsets.max():
        return fixed_zone(int(offsets[0]))
    zone = next((name for name in _USUAL_ZONES if _fits(name, times, offsets)), None) or next(
        (name for name in sorted(available_timezones()) if _fits(name, times, offsets)), None
    )
    found = ", ".join(fixed_zone(int(offset)) for offset in np.unique(offsets))
    if zone:
        context.warn(f"the offsets ({found}) fit {zone}; give --timezone if the zone is another")
    else:
        context.warn(f"no zone fits the offsets ({found}), so days are in UTC; give --timezone")
    return zone or "UTC"


def _fits(name: str, times: IntArray, offsets: IntArray) -> bool:
    tz = ZoneInfo(name)
    if any(
        _offset(int(times[at]), tz) != offsets[at] for at in (offsets.argmin(), offsets.argmax())
    ):
        return False
    # The moment of a change may be written with the offset before it.
    fits = (offsets_at(times, tz) == offsets) | (offsets_at(times - 1, tz) == offsets)
    return bool(fits.all())


def _offset(seconds: int, tz: tzinfo) -> int:
    offset = datetime.fromtimestamp(seconds, tz).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _changes_around(seconds: IntArray, tz: tzinfo) -> tuple[IntArray, IntArray]:
    first, last = (int(seconds.min()), int(seconds.max())) if len(seconds) else (DAY, DAY)
    return _changes(tz, max(first - DAY, 0) // _SEASON, (last + DAY) // _SEASON + 1)


@lru_cache(maxsize=64)
def _changes(tz: tzinfo, first_season: int, end_season: int) -> tuple[IntArray, IntArray]:
    """The moments at which the offset changes, and the offsets before, between and after."""
    changes, offsets = [], [_offset(first_season * _SEASON, tz)]
    for day in range(first_season * _SEASON, end_season * _SEASON, DAY):
        if (offset := _offset(day + DAY, tz)) != offsets[-1]:
            moments = range(day, day + DAY + 1)
            changes.append(
                day + bisect_left(moments, 1, key=lambda t: _offset(t, tz) != offsets[-1])
            )
            offsets.append(offset)
    return np.array(changes, np.int64), np.array(offsets, np.int64)
