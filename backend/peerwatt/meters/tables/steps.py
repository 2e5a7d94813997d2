"""How long intervals are, where a table gives only one end of each."""

import re
from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.errors import InputError
from peerwatt.meters.context import Context
from peerwatt.meters.tables import zones
from peerwatt.meters.tables.dates import DAY, HOUR
from peerwatt.meters.tables.words import fold

_LENGTH = re.compile(r"(?:pt )?(\d{1,5}) ?(m|min\w*|h|hours?|s|sec\w*)?")
_STEADY_RUN = 3  # equal steps in a row that show an interval's length, and not a gap


@dataclass(eq=False)
class Steps:
    _name: str
    _wall: IntArray  # of every row of the table
    _local: bool  # the times have no offset
    _at_end: bool
    _declared: int | None  # the length that the table's title states
    _context: Context
    _known_step: int | None = None
    _last: tuple[IntArray, IntArray] | None = None  # most meters share their times

    def lengths(self, seconds: IntArray, exists: BoolArray) -> IntArray:
        """The length of each of one channel's intervals."""
        if self._last is None or not np.array_equal(self._last[0], seconds):
            self._last = seconds, self._infer(seconds, exists)
        return self._last[1]

    def _infer(self, seconds: IntArray, exists: BoolArray) -> IntArray:
        """Each interval reaches to its neighbour, unless the step to it is a gap."""
        sign = -1 if self._at_end else 1
        times = np.unique(sign * seconds[exists])
        steps = np.diff(times)
        firsts = np.flatnonzero(np.diff(steps, prepend=0))
        runs = np.diff(firsts, append=len(steps))
        longest = int(np.clip(steps.min(initial=DAY), HOUR, DAY // 2))
        steady = np.repeat(runs >= _STEADY_RUN, runs) & (steps <= longest)
        if len(steps) > 2 * _STEADY_RUN and np.count_nonzero(times % 60) > len(times) / 2:
            usual = int(np.median(steps))  # a logger's own, uneven, clock
            lengths = np.append(np.where(steps <= 2 * usual, steps, usual), usual)
        elif steady.any():
            nearest = np.maximum.accumulate(np.where(steady, np.arange(len(steps)), -1))
            usual_steps = steps[np.where(nearest < 0, steady.argmax(), nearest)]
            lengths = np.append(np.minimum(steps, usual_steps), usual_steps[-1])
            self._check_steps(np.unique(steps[steady]).tolist())
        elif len(steps) and not (self._wall % DAY).any():
            return self._whole_days(seconds, int(steps.min()))
        else:
            lengths = np.full(max(len(times), 1), self._table_step())
        return np.asarray(lengths.take(np.searchsorted(times, sign * seconds), mode="clip"))

    def _whole_days(self, seconds: IntArray, shortest: int) -> IntArray:
        if shortest > DAY + HOUR:
            raise InputError(
                f"{self._name} has dates that are days apart, and no times of day;"
                " add a column with the end of each period, or export the intervals"
            )
        sign, tz = -1 if self._at_end else 1, self._context.tz
        shift = zones.offsets_at(seconds, tz) - zones.offsets_at(seconds + sign * DAY, tz)
        return np.asarray(DAY + sign * shift * self._local)

    def _check_steps(self, steps: list[int]) -> None:
        found = " and ".join(f"{step / 60:g}" for step in steps)
        if self._declared and self._declared not in steps:
            raise InputError(
                f"{self._name} declares intervals of {self._declared / 60:g} minutes,"
                f" but its rows are {found} minutes apart; export it again, or remove that line"
            )
        if len(steps) > 1:
            self._context.warn(
                f"{self._name} mixes steps of {found} minutes; each value is taken to cover"
                " its whole step"
            )

    def _table_step(self) -> int:
        """For a channel with too few rows to show a step of its own."""
        if self._declared:
            return self._declared
        if self._known_step is None:
            steps = np.diff(np.unique(self._wall))
            self._known_step = int(np.gcd.reduce(steps, initial=HOUR))
            slot = self._context.slot_seconds
            if self._known_step not in steps and slot:
                self._known_step = int(np.gcd(self._known_step, slot)) if len(steps) else slot
            elif self._known_step not in steps:
                self._context.warn(
                    f"{self._name} has too few times to show how long an interval is;"
                    f" {self._known_step / 60:g} minutes is assumed, or give --slot-minutes"
                )
        return self._known_step


def parse_length(text: str) -> int | None:
    """Seconds in `PT15M`, `1 h` or `00:15`. A bare number up to 60 is minutes."""
    if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::00)?", text):
        return int(clock[1]) * HOUR + int(clock[2]) * 60
    found = _LENGTH.fullmatch(fold(text))
    if not found or re.search(r"\d[.,]\d", text):
        return None
    unit = (found[2] or ("m" if int(found[1]) <= 60 else "s"))[0]
    return int(found[1]) * {"h": HOUR, "m": 60, "s": 1}[unit]
