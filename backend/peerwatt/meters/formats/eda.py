"""The Austrian EDA report for energy communities: several columns for each metering point."""

import numpy as np

from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.meters.context import Context
from peerwatt.meters.formats.quality import read_flags
from peerwatt.meters.series import Channel, Flow, Series
from peerwatt.meters.tables.dates import parse_stamp
from peerwatt.meters.tables.numbers import read_numbers
from peerwatt.meters.tables.table import Table
from peerwatt.meters.tables.time_columns import TimeColumns
from peerwatt.meters.tables.timeline import Timeline
from peerwatt.meters.tables.words import Words, fold

ZONE = "Europe/Vienna"

_HEAD_ROWS = 30
_POINT, _CODE = Words("metering_point_id"), Words("meter_code")
# Every other column is the grid operator's allocation of these two.
_METERED = {
    Flow.IMPORT: Words("gesamtverbrauch_lt_messung"),
    Flow.EXPORT: Words("gesamte_gemeinschaftliche_erzeugung"),
}
_QUALITY_COLUMN = "MM"
_PARTICIPATING = Words("lt_messung_entsprechend_dem_teilnahmefaktor")


def is_eda(table: Table) -> bool:
    return None not in (_row_of(table, _POINT), _row_of(table, _CODE))


def read_eda(table: Table, context: Context) -> list[Series]:
    point_row, code_row = _row_of(table, _POINT) or 0, _row_of(table, _CODE) or 0
    points, codes = table.row(point_row), table.row(code_row)
    below = range(code_row + 1, len(table))
    first = next((row for row in below if parse_stamp(table.columns[0][row], numeric=True)), None)
    if first is None:
        raise InputError(f"{table.name} has no rows of readings; export a period with data")
    table = table.under(-1, ["the time", *points[1:]], first)
    rows = np.arange(len(table))
    context.format_zone = ZONE
    context.note(table.name, f"EDA report, in {ZONE}; the operator's own allocation is not read")
    flows = {
        column: flow
        for column, code in enumerate(codes)
        for flow, words in _METERED.items()
        if words.find(code) and fold(points[column]) != "total"
    }
    unread = set(points[1:]) - {points[column] for column in flows} - {"", "TOTAL", _QUALITY_COLUMN}
    if unread:
        context.warn(f"{table.name} has no metered values for {', '.join(sorted(unread))}")
    _warn_of_partial_members(table, points, codes, flows, context)
    times = Timeline(table, TimeColumns(0), context.within(ZONE)).intervals(rows)
    found = []
    values = read_numbers(table, list(flows), context.hints.decimal)
    for (column, flow), numbers in zip(flows.items(), values, strict=True):
        energy = numbers.scaled()
        table.refuse(numbers.unreadable() | (energy < 0), column, "expected kWh, not below zero")
        table.refuse(~times.exists & (energy > 0), 0, f"there is no such time in {ZONE}")
        quality = np.zeros(len(table), np.uint8)
        if points[column + 1 : column + 2] == [_QUALITY_COLUMN]:
            quality = read_flags(_QUALITY_COLUMN, table.columns[column + 1], rows)
            quality[(quality == Quality.MISSING) & (energy != 0)] = Quality.ESTIMATED
        quality[numbers.blank()] = Quality.MISSING
        channel = Channel(points[column], flow)
        series = Series(channel, table.name, times.start, times.end, energy, quality, table.lines)
        found.append(series.take(times.exists))
    return found


def _warn_of_partial_members(
    table: Table, points: list[str], codes: list[str], flows: dict[int, Flow], context: Context
) -> None:
    """A point that is in several communities takes part in each with a factor."""
    whole = {points[column]: column for column in flows}
    for column, (point, code) in enumerate(zip(points, codes, strict=True)):
        if point in whole and _PARTICIPATING.find(code):
            part, metered = read_numbers(table, [column, whole[point]], context.hints.decimal)
            given = ~part.blank()
            if part.scaled()[given].sum() < 0.995 * metered.scaled()[given].sum():
                context.warn(
                    f"{table.name}: {point} takes part with a factor below 100%, but all of its"
                    " metered energy is read"
                )


def _row_of(table: Table, label: Words) -> int | None:
    rows = range(min(len(table), _HEAD_ROWS))
    return next((row for row in rows if label.are(table.columns[0][row])), None)
