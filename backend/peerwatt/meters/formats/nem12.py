"""NEM12, Australia's interval data: a 200 record opens a channel, and a 300 record is a day."""

import re
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.core.units import MAX_ENERGY
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.formats.vocabulary import UNITS
from peerwatt.meters.series import Channel, Flow, Series
from peerwatt.meters.tables.numbers import read_numbers
from peerwatt.meters.tables.table import Table

ZONE = "UTC+10:00"  # market time, all year

# The first letter of an NMI suffix. Other letters are check meters, reactive energy and the like.
_FLOWS = {"E": Flow.IMPORT, "B": Flow.EXPORT}
_QUALITIES = {
    "A": Quality.ACTUAL,
    # Forward estimate, final substitute, substitute; and variable, until a 400 record says more.
    **dict.fromkeys("EFSV", Quality.ESTIMATED),
    "N": Quality.MISSING,
}
_FIRST_VALUE = 2


@dataclass
class _Stream:
    """A 200 record, with the rows of its days and the quality ranges of each."""

    meter: str
    suffix: str
    places: int
    count: int
    days: list[int] = field(default_factory=list)
    ranges: list[tuple[int, slice, Quality]] = field(default_factory=list)

    @property
    def wanted(self) -> bool:
        return self.suffix[:1] in _FLOWS


def is_nem12(table: Table) -> bool:
    records = [row[0] for row in table.head(3)]
    if records[0] == "100":
        return len(table.columns) > 1 and table.columns[1][0].upper().startswith("NEM")
    return records[:2] == ["200", "300"]


def read_nem12(table: Table, context: Context) -> list[Series]:
    if table.columns[1][0].upper() == "NEM13":
        raise InputError(f"{table.name} is NEM13, which has no intervals; ask for NEM12")
    context.format_zone = ZONE
    context.note(table.name, f"NEM12, in market time ({ZONE})")
    if table.columns[0][len(table) - 1] != "900":
        context.warn(f"{table.name} does not end with a 900 record, so it may be cut short")
    streams = [stream for stream in _streams(table, context) if stream.wanted and stream.days]
    return [_series(table, stream, values) for stream, values in _with_values(table, streams)]


def _cell(table: Table, row: int, column: int) -> str:
    return table.columns[column][row] if column < len(table.columns) else ""


def _streams(table: Table, context: Context) -> list[_Stream]:
    streams: list[_Stream] = []
    for row in range(len(table)):
        record = table.columns[0][row]
        if record == "200":
            streams.append(_open_stream(table, row, context))
        elif record == "300" and streams:
            _add_day(table, row, streams[-1])
        elif record == "400" and streams and streams[-1].days:
            _add_range(table, row, streams[-1])
        elif record not in ("100", "500", "900"):
            raise InputError(
                f"{table.where(row)}: record {record[:20]!r} does not belong here;"
                " expected 200, then 300, then 400"
            )
    return streams


def _open_stream(table: Table, row: int, context: Context) -> _Stream:
    meter, suffix, unit, minutes = (_cell(table, row, column) for column in (1, 4, 7, 8))
    if not meter or minutes not in ("1", "5", "10", "15", "30", "60"):
        raise InputError(
            f"{table.where(row)}: the NMI is {meter!r} and the interval length {minutes!r};"
            " expected an NMI, and 5, 15 or 30"
        )
    count, suffix = 1440 // int(minutes), suffix.upper()
    flow = _FLOWS.get(suffix[:1])
    is_energy = unit.lower() in ("wh", "kwh", "mwh")
    if flow is None:
        if is_energy:
            context.warn(f"{table.name}: channel {suffix} of {meter} is neither E nor B; not read")
        context.note(table.name, f"channel {suffix} ({unit}) is not read")
        return _Stream(meter, suffix, 0, count)
    if not is_energy:
        raise InputError(f"{table.where(row)}: the unit is {unit!r}; expected Wh, kWh or MWh")
    context.note(table.name, f"channel {suffix} is {flow.value} in {unit}")
    return _Stream(meter, suffix, UNITS[unit.lower()].places, count)


def _add_day(table: Table, row: int, stream: _Stream) -> None:
    flag = _cell(table, row, _FIRST_VALUE + stream.count)
    last = _cell(table, row, _FIRST_VALUE + stream.count - 1)
    if not re.fullmatch(r"[AVEFSN]\d*", flag, re.IGNORECASE) or last[:1].isalpha():
        cells = table.row(row)[_FIRST_VALUE:]
        found = next((i for i, cell in enumerate(cells) if cell[:1].isalpha()), None)
        has = "no quality flag after its values" if found is None else f"{found} values"
        raise InputError(
            f"{table.where(row)}: the day has {has}, but intervals of {1440 // stream.count}"
            f" minutes need {stream.count} and then a flag; ask the provider for a corrected file"
        )
    stream.ranges.append((len(stream.days), slice(None), _QUALITIES[flag[0].upper()]))
    stream.days.append(row)


def _add_range(table: Table, row: int, stream: _Stream) -> None:
    first, last, flag = (_cell(table, row, column) for column in (1, 2, 3))
    numbered = re.fullmatch("[0-9]{1,4},[0-9]{1,4}", f"{first},{last}")
    quality = _QUALITIES.get(flag[:1].upper())
    if not numbered or not 1 <= int(first) <= int(last) <= stream.count or quality is None:
        raise InputError(
            f"{table.where(row)}: intervals {first} to {last} have quality {flag!r};"
            f" expected a range within 1 to {stream.count}, and A, E, F, S or N"
        )
    stream.ranges.append((len(stream.days) - 1, slice(int(first) - 1, int(last)), quality))


def _with_values(table: Table, streams: list[_Stream]) -> list[tuple[_Stream, IntArray]]:
    """Each stream's (days, intervals) of energy, with -1 for a blank."""
    result: list[tuple[_Stream, IntArray]] = []
    for count, places in sorted({(stream.count, stream.places) for stream in streams}):
        alike = [stream for stream in streams if (stream.count, stream.places) == (count, places)]
        days = table.take(np.concatenate([stream.days for stream in alike]))
        columns = range(_FIRST_VALUE, _FIRST_VALUE + count)
        values = np.empty((len(days), count), np.int64)
        for column, numbers in zip(columns, read_numbers(days, columns, "point"), strict=True):
            energy = numbers.scaled(places)
            wrong = numbers.unreadable() | (energy < 0) | (energy > MAX_ENERGY)
            days.refuse(wrong, column, "expected an amount of energy, not below zero")
            values[:, column - _FIRST_VALUE] = np.where(numbers.blank(), -1, energy)
        cuts = np.cumsum([len(stream.days) for stream in alike])[:-1]
        result += zip(alike, np.split(values, cuts), strict=True)
    return result


def _series(table: Table, stream: _Stream, values: IntArray) -> Series:
    quality = np.zeros(values.shape, np.uint8)
    for day, intervals, flag in stream.ranges:
        quality[day, intervals] = flag
    quality[values < 0] = Quality.MISSING
    length = 86_400 // stream.count
    midnights = np.array([_midnight(table, row) for row in stream.days], np.int64)
    start = (midnights[:, None] + length * np.arange(stream.count)).ravel()
    energy = np.where(quality == Quality.MISSING, 0, values).ravel()
    lines = np.repeat(table.lines[stream.days], stream.count)
    channel = Channel(stream.meter, _FLOWS[stream.suffix[0]], stream.suffix)
    return Series(channel, table.name, start, start + length, energy, quality.ravel(), lines)


def _midnight(table: Table, row: int) -> int:
    text = _cell(table, row, 1)
    try:
        moment = datetime.fromisoformat(f"{text}T00:00+10:00")
    except ValueError:
        moment = None
    if moment is None or not limits.FIRST_YEAR <= moment.year <= limits.LAST_YEAR:
        raise InputError(f"{table.where(row)}: the date is {text!r}; expected one such as 20250601")
    return int(moment.timestamp())
