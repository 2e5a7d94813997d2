"""EIEP13A, the consumption file of New Zealand's retailers: a DET record for each interval."""

import numpy as np

from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.meters.context import Context
from peerwatt.meters.formats.quality import read_flags
from peerwatt.meters.series import Channel, Flow, Series
from peerwatt.meters.tables.numbers import read_numbers
from peerwatt.meters.tables.table import Table, group_rows
from peerwatt.meters.tables.time_columns import TimeColumns
from peerwatt.meters.tables.timeline import Timeline

ZONE, _STANDARD_TIME = "Pacific/Auckland", "UTC+12:00"

_FIELDS = (
    *("record", "authorisation", "ICP", "response", "adjustment", "serial", "direction"),
    *("register", "hours", "start", "end", "status", "kWh"),
)
_ICP, _RESPONSE, _ADJUSTMENT, _SERIAL, _WAY, _REGISTER, _HOURS = range(2, 9)
_START, _END, _STATUS, _ENERGY = range(9, 13)
_FLOWS = {"X": Flow.IMPORT, "I": Flow.EXPORT}  # extraction and injection


def is_eiep(table: Table) -> bool:
    return any([cell.upper() for cell in row[:2]] == ["HDR", "ICPCONS"] for row in table.head(2))


def read_eiep(sheet: Table, context: Context) -> list[Series]:
    table = _details(sheet, context)
    context.format_zone = ZONE
    context.note(table.name, f"EIEP13A, in {ZONE}")
    [numbers] = read_numbers(table, [_ENERGY], "point")
    energy = numbers.scaled()
    table.refuse(numbers.unreadable() | (energy < 0), _ENERGY, "expected kWh, not below zero")
    table.refuse(
        table.columns[_WAY].test(lambda t: t.upper() not in _FLOWS), _WAY, "expected X or I"
    )
    keys = [table.columns[c].map(str.upper) for c in range(_ICP, _HOURS + 1)]
    found = []
    for rows in group_rows(keys, len(table)):
        icp, _, adjustment, serial, way, register, hours = (key[rows[0]] for key in keys)
        own, zone = table.take(rows), _STANDARD_TIME if adjustment == "NZST" else ZONE
        timeline = Timeline(own, TimeColumns(_START, end=_END), context.within(zone))
        times = timeline.intervals(np.arange(len(own)))
        own.refuse(~times.exists & (energy[rows] > 0), _START, f"there is no such time in {zone}")
        quality = read_flags("status", table.columns[_STATUS], rows)
        quality[numbers.blank(rows)] = Quality.MISSING
        # Day and night registers take turns; one that is open for 24 hours does not.
        channel = Channel(icp, _FLOWS[way], f"{serial} {register}{hours}", hours != "24")
        series = Series(
            channel, table.name, times.start, times.end, energy[rows], quality, own.lines
        )
        found.append(series.take(times.exists))
    return found


def _details(sheet: Table, context: Context) -> Table:
    """The records with a reading. Any response code but 0 is a request that was turned down."""
    if len(sheet.columns) < len(_FIELDS):
        raise InputError(f"{sheet.name} has no DET records with readings; ask the retailer again")
    table = sheet.under(-1, [*_FIELDS, *[""] * (len(sheet.columns) - len(_FIELDS))], 0)
    codes = table.columns[_RESPONSE]
    details = table.columns[0].test(lambda text: text.upper() == "DET")
    details &= ~table.columns[_ICP].test(lambda text: "ICP" in text.upper().split())  # headers
    declined = details & codes.test(lambda text: text.strip("0"))
    if declined.any():
        row = int(declined.argmax())
        context.warn(f"{table.where(row)}: the retailer gave no data, with code {codes[row]}")
    return table.take(details & ~declined)
