"""The interval that each row of a table covers."""

import re
from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.calendar import SLOT_LENGTHS
from peerwatt.core.errors import InputError
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.tables import zones
from peerwatt.meters.tables.dates import DAY, HOUR, NO_OFFSET, Stamps, read_stamps
from peerwatt.meters.tables.steps import Steps, parse_length
from peerwatt.meters.tables.table import Table
from peerwatt.meters.tables.time_columns import HOUR_NUMBER, TimeColumns
from peerwatt.meters.tables.words import Words

TIME_CURE = (
    f"expected a time such as 2025-06-01 14:00, from {limits.FIRST_YEAR} to {limits.LAST_YEAR}"
)

# Portals that use these headers stamp the moment at which the meter was read.
_READ_AT = Words("messzeitpunkt ablesezeitpunkt horodate (de_la_mesure|de_releve)")
_BEGINNING = Words("*start* *begin*")


@dataclass(frozen=True, eq=False)
class Intervals:
    start: IntArray
    end: IntArray
    exists: BoolArray  # not so in the hour that the clocks skip

    def in_order(
        self,
        chosen: IntArray,
        values: IntArray,
        table: Table,
        what: str,
        rows: IntArray | None = None,
    ) -> IntArray:
        """The chosen intervals in order of time, without repeats. `rows` are for the message."""
        chosen = chosen[np.argsort(self.start[chosen], kind="stable")]
        one, other = chosen[:-1], chosen[1:]
        same = (self.start[one] == self.start[other]) & (values[one] == values[other])
        clash = (self.start[other] < self.end[one]) & ~same
        if clash.any():
            pair = chosen[clash.argmax() :][:2]
            a, b = table.lines[pair if rows is None else rows[pair]]
            raise InputError(
                f"{table.name}: rows {a} and {b} give two {what} for the same time; remove one"
            )
        return np.delete(chosen, np.flatnonzero(same) + 1)


class Timeline:
    """The times of a table. Rows are resolved one channel at a time, in their file order."""

    def __init__(
        self, table: Table, columns: TimeColumns, context: Context, declared_step: int | None = None
    ) -> None:
        self._table, self._columns, self._context = table, columns, context
        self._length: IntArray | None = None
        self._end: tuple[IntArray, Stamps] | None = None
        self._at_end = columns.at_end
        self.wall, stamps = self._read(columns.main, columns.clock)
        self._offset, latest_clock = stamps.offset, stamps.latest_clock
        may_be_ends = columns.at_end is not False and columns.number is None
        if may_be_ends and _midnight_closes_its_day(self.wall):
            self.wall, latest_clock = self.wall + DAY * (self.wall % DAY == 0), DAY
        if columns.in_utc:
            self._offset = np.where(self._offset == NO_OFFSET, 0, self._offset)
        self._note_offsets()
        if columns.number is not None:
            self._number(columns.number)
        elif columns.clock is not None and self._clocks_count_hours(stamps):
            days = self.wall - stamps.wall
            self._count_from_midnight(days, (self.wall - days) // HOUR, HOUR, columns.clock)
        elif columns.end is not None or columns.end_clock is not None:
            self._read_end()
        else:
            self._at_end = self._stamps_are_ends(latest_clock)
            self._read_durations()
        local = bool(self._offset[0] == NO_OFFSET)
        self._steps = Steps(table.name, self.wall, local, self.at_end, declared_step, context)

    @property
    def at_end(self) -> bool:
        return bool(self._at_end)

    @property
    def has_ends(self) -> bool:
        """Whether each row gives both its start and its end."""
        return self._end is not None

    def read_at(self, rows: IntArray) -> tuple[IntArray, BoolArray]:
        """When a counter was read: at the end of its row's interval, if the row gives one."""
        if self._end is None and self._length is None:
            return self.moments(rows)
        times = self.intervals(rows)
        return times.end, times.exists

    def moments(self, rows: IntArray) -> tuple[IntArray, BoolArray]:
        """The Unix time of each row's stamp, and whether there is such a time."""
        wall, offset = self.wall[rows], self._offset[rows]
        seconds, exists, local = wall - offset, np.ones(len(rows), bool), offset == NO_OFFSET
        if local.any():
            seconds[local], exists[local] = self._localise(wall[local])
        return seconds, exists

    def ambiguous(self) -> BoolArray:
        """The rows whose time, having no offset, is skipped or repeated by a clock change."""
        first, second = zones.both_readings(self.wall, self._context.tz)
        return np.asarray((first != second) & (self._offset == NO_OFFSET))

    def intervals(self, rows: IntArray) -> Intervals:
        seconds, exists = self.moments(rows)
        if self._end is not None:
            length = self._length_to_end(rows, seconds, exists, *self._end)
        elif self._length is not None:
            length = self._length[rows]
        else:
            if self._at_end:  # 00:14:59 is a quarter past
                seconds = seconds + (seconds % 60 == 59)
            length = self._steps.lengths(seconds, exists)
        self._context.note(
            self._table.name, f"times are the {'end' if self._at_end else 'start'} of each interval"
        )
        start = seconds - length if self._at_end else seconds
        return Intervals(start, start + length, exists)

    def _read(self, column: int, clock: int | None) -> tuple[IntArray, Stamps]:
        stamps = read_stamps(self._table, column, self._context)
        self._table.refuse(~stamps.valid, column, TIME_CURE)
        if clock is None:
            return stamps.wall, stamps
        clocks = read_stamps(self._table, clock, self._context)
        self._table.refuse(~clocks.valid, clock, "expected a time of day such as 14:00")
        return stamps.wall + clocks.wall, clocks

    def _note_offsets(self) -> None:
        if (self._offset == NO_OFFSET).any():
            if not self._context.zone:
                self._context.read_as_utc = self._table.name
            self._context.note(self._table.name, f"times are in {self._context.zone or 'UTC'}")
        if not self._context.zone:
            new = np.flatnonzero((np.diff(self.wall, prepend=0) != 0) & (self._offset != NO_OFFSET))
            offsets = self._offset[new].astype(np.int64)
            self._context.offsets.append((self.wall[new] - offsets, offsets))

    def _localise(self, wall: IntArray) -> tuple[IntArray, BoolArray]:
        context, name = self._context, self._table.name
        if not context.zone and zones.shows_clock_change(wall):
            raise InputError(
                f"{name} skips or repeats an hour as the clocks change, but names no time zone;"
                " give --timezone, such as Europe/Vienna"
            )
        seconds, exists, ordered = zones.localise(wall, context.tz)
        if self._at_end and _faults(seconds, exists):
            # Some portals write the start plus the length: 02:00 where the clock says 03:00.
            before, there, _ = zones.localise(wall - 1, context.tz)
            if _faults(before, there) <= _faults(seconds, exists):
                seconds, exists = before + 1, there
        if not ordered:
            context.warn(
                f"{name} is not in order of time, so the two passes of the repeated autumn hour"
                " may be swapped; totals are not affected"
            )
        return seconds, exists

    def _stamps_are_ends(self, latest_clock: int) -> bool:
        context, table = self._context, self._table
        if context.hints.stamps:
            return context.hints.stamps == "end"
        if self._at_end is not None:
            return self._at_end
        edges = [int(self.wall.argmin()), int(self.wall.argmax())]
        views = [self.wall[edges] % DAY]
        if (self._offset[edges] != NO_OFFSET).all():
            seconds = self.wall[edges] - self._offset[edges]
            views.append((seconds + zones.offsets_at(seconds, context.tz)) % DAY)
        if latest_clock == DAY:
            return True
        if any(first == 0 and last >= DAY - HOUR for first, last in views):
            return False
        if _READ_AT.find(table.headers[self._columns.main]):
            return True
        if any(0 < first <= HOUR and last in (0, DAY - 1) for first, last in views):
            context.warn(
                f"{table.name} runs from just after midnight to midnight, so its times are read"
                " as the end of each interval; --stamps start overrides this"
            )
            return True
        return False

    def _number(self, column: int) -> None:
        table = self._table
        cells = table.columns[column]
        whole = [int(text) if re.fullmatch("[0-9]{1,3}", text) else -1 for text in cells.texts]
        numbers, top = np.array(whole, np.int64)[cells.codes], max(whole)
        table.refuse(numbers < 0, column, "expected the number of an hour or interval")
        fitting = (
            m * 60 for m in SLOT_LENGTHS if DAY - HOUR - m * 60 <= top * m * 60 <= DAY + HOUR
        )
        is_hour = top <= 25 and HOUR_NUMBER.find(table.headers[column])
        length = HOUR if is_hour else next(fitting, self._context.slot_seconds)
        if length is None:
            raise InputError(
                f"{table.name}: {table.title(column)} counts up to {top}, which fills no day;"
                " give the length of an interval with --slot-minutes"
            )
        from_zero = min(whole) == 0 or self._context.hints.stamps == "start"
        from_zero |= bool(_BEGINNING.find(table.headers[column]))
        self._context.note(
            table.name, f"{table.title(column)} {int(not from_zero)} is the day's first interval"
        )
        self._count_from_midnight(self.wall, numbers + from_zero, length, column)

    def _clocks_count_hours(self, clocks: Stamps) -> bool:
        """Whether 03:00 is the third hour, so that days end at 23:00 or 25:00 as clocks change."""
        if clocks.latest_clock != DAY or (clocks.wall % HOUR).any() or not clocks.wall.all():
            return clocks.latest_clock == 25 * HOUR
        hours = clocks.wall[zones.day_lengths(self.wall - clocks.wall, self._context.tz) < DAY]
        return np.array_equal(np.unique(hours), HOUR * np.arange(1, 24))

    def _count_from_midnight(
        self, days: IntArray, numbers: IntArray, length: int, column: int
    ) -> None:
        """Numbers count the intervals of the local day, unless they follow the wall clock."""
        self._at_end, self._length = False, np.full(len(days), length, np.int64)
        self.wall = days + (numbers - 1) * length
        midnight, _ = zones.both_readings(days, self._context.tz)
        day_length = zones.day_lengths(days, self._context.tz)
        elapsed = numbers * length
        cure = "that day has no such interval; if the clocks change on it, give --timezone"
        self._table.refuse(elapsed > np.maximum(day_length, DAY), column, cure)
        repeats = (elapsed[day_length > DAY].max(initial=0) == DAY) and elapsed.max() == DAY
        by_clock = (elapsed > day_length).any() or repeats
        counted = (self._offset == NO_OFFSET) & (day_length != DAY)
        counted &= (day_length > DAY) & (elapsed.max() > DAY) if by_clock else True
        # As wall time with the offset of midnight, a counted interval needs no more resolving.
        self._offset = np.where(counted, days - midnight, self._offset).astype(np.int32)

    def _read_end(self) -> None:
        columns = self._columns
        if columns.end is not None:
            wall, stamps = self._read(columns.end, columns.end_clock)
        elif columns.end_clock is not None:
            clock, stamps = self._read(columns.end_clock, None)
            wall = self.wall - self.wall % DAY + clock
        self.wall = self.wall - (self.wall % 60 == 1) * (wall % 60 == 0)  # 00:00:01 to 00:30:00
        # Midnight at the end of a day is often written with that day's date.
        wall = wall + DAY * ((wall % DAY == 0) & (wall <= self.wall) & (self.wall - wall < DAY))
        last_minute = (wall % 300 == 240) & (self.wall % 300 == 0) & (wall - self.wall > 60)
        self._end = wall + (wall % 60 == 59) + 60 * last_minute, stamps

    def _length_to_end(
        self, rows: IntArray, start: IntArray, exists: BoolArray, wall: IntArray, end: Stamps
    ) -> IntArray:
        wall, offset = wall[rows], end.offset[rows]
        on_the_wall = wall - self.wall[rows]
        if self._columns.in_utc:
            offset = np.where(offset == NO_OFFSET, 0, offset)
        # Over a clock change an end has several readings; the shortest is meant.
        options = np.array(zones.both_readings(wall, self._context.tz)) - start
        options = np.vstack([options, np.where(on_the_wall <= HOUR, on_the_wall, 0)])
        length = np.where(options > 0, options, 2**40).min(axis=0)
        length = np.where(offset == NO_OFFSET, length, wall - offset - start)
        wrong = exists & ((length <= 0) | (length == 2**40))
        if wrong.any():
            cure = "" if self._context.zone else ", or give --timezone if the clocks change"
            raise InputError(
                f"{self._table.where(rows[wrong.argmax()])}: the interval does not end after it"
                f" starts; correct the row{cure}"
            )
        return np.where(exists, length, HOUR)

    def _read_durations(self) -> None:
        if self._columns.duration is not None:
            cells = self._table.columns[self._columns.duration]
            lengths = np.array([parse_length(text) or 0 for text in cells.texts], np.int64)
            if lengths.all():
                self._length = lengths[cells.codes]


def _midnight_closes_its_day(wall: IntArray) -> bool:
    """Whether days run 00:15 to 23:45 and then 00:00, which stands for 24:00."""
    if np.sign(np.diff(wall)).sum() < 0:
        wall = wall[::-1]
    if wall[0] % DAY == 0:
        return False
    steps = np.diff(wall)[wall[1:] % DAY == 0]
    return bool(steps.any() and ((steps == 0) | ((steps > -DAY) & (steps <= HOUR - DAY))).all())


def _faults(seconds: IntArray, exists: BoolArray) -> int:
    return len(seconds) - len(np.unique(seconds[exists]))
