"""Allocation keys for the sharing mechanism: fixed shares, or a table of them over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from peerwatt.core.arithmetic import IntArray, apportion
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.errors import InputError
from peerwatt.core.units import MICRO, format_micro
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.tables.layout import Layout, find_only_layout
from peerwatt.meters.tables.numbers import read_numbers
from peerwatt.meters.tables.records import (
    TOTAL,
    match_fields,
    name_fault,
    read_records,
    warn_of_code_page,
)
from peerwatt.meters.tables.table import Column, Table, UnknownLayoutError, group_rows
from peerwatt.meters.tables.timeline import Timeline
from peerwatt.meters.tables.words import Words
from peerwatt.meters.terms import MEMBER

_PERCENT = Words("percent* pct prozent procent pourcent*")
_FIELDS = {
    "share": Words(
        """shares? key fraction percent* pct allocation coefficient coeficiente *anteil *schlussel
        prozent aandeel verdeelsleutel cle part quota andel"""
    ),
    "member": MEMBER + Words("id meter name zae?hlpunkt ean cups prm pod"),
}


@dataclass(frozen=True, eq=False)
class Shares:
    """`table` is (periods, names), in millionths of the whole. Fixed shares have one period."""

    name: str
    calendar: Calendar
    names: tuple[str, ...]
    table: IntArray
    periods: tuple[IntArray, IntArray] | None = None  # start and end, in Unix seconds

    @property
    def timed(self) -> bool:
        return self.periods is not None

    def over(self, span: Span, members: Sequence[str]) -> IntArray:
        """(slots, members). A member who is not in the file has no share."""
        index = {member: position for position, member in enumerate(members)}
        if unknown := [name for name in self.names if name not in index]:
            raise InputError(
                f"{self.name} gives a share to {unknown[0]!r}, who is not a member;"
                f" use the ids of the readings, such as {', '.join(members[:3])}"
            )
        shares = np.zeros((span.count, len(members)), np.int64)
        shares[:, [index[name] for name in self.names]] = self.table[self._periods_of(span)]
        return shares

    def _periods_of(self, span: Span) -> IntArray:
        if self.periods is None:
            return np.zeros(span.count, np.int64)
        (start, end), length = self.periods, self.calendar.slot_seconds
        seconds = self.calendar.seconds(span.first) + length * np.arange(span.count)
        at = np.searchsorted(start, seconds, "right") - 1
        open_ = (at < 0) | (end[at] < seconds + length)
        if open_.any():
            moment = self.calendar.start(span.first + int(open_.argmax()))
            raise InputError(
                f"{self.name} has no shares for the whole slot at"
                f" {moment.isoformat(timespec='minutes')}; give a row for each slot"
            )
        return at.astype(np.int64)


def read_shares(path: Path, calendar: Calendar, hints: Hints = NO_HINTS) -> Shares:
    context = Context(hints.for_side_file(), calendar)
    try:
        layout = find_only_layout(path, context)
    except UnknownLayoutError:
        context.warnings.clear()  # they were about a table over time
        shares = _fixed(path, calendar, context)
    else:
        shares = _timed(layout, calendar, context)
        warn_of_code_page(layout.table, shares.names, context)
    context.log_warnings()
    return shares


def _fixed(path: Path, calendar: Calendar, context: Context) -> Shares:
    table, columns = read_records(path, context, _FIELDS, [set(_FIELDS)], "member,share")
    if not table:
        raise InputError(f"{table.name} has no shares; add a row for each member")
    names = _names(table, columns["member"])
    repeated = np.ones(len(table), bool)
    repeated[np.unique(names.codes, return_index=True)[1]] = False
    table.refuse(repeated, columns["member"], "that member already has a share, so keep one row")
    [values], marked = _values(table, [columns["share"]], context.hints)
    shares = _as_fractions(values[None, :], marked, [table.name], context)
    return Shares(table.name, calendar, tuple(names[row] for row in range(len(table))), shares)


def _timed(layout: Layout, calendar: Calendar, context: Context) -> Shares:
    table = layout.table
    free = [c for c, header in enumerate(table.headers) if header and c not in layout.times.used]
    fields = match_fields(table.headers, _FIELDS)
    if layout.value is not None:
        fields["share"] = layout.value
    if len(fields) == len(_FIELDS) and (
        len(free) == 2 or _FIELDS["member"].are(table.headers[fields["member"]])
    ):
        names = _names(table, fields["member"])
        [values], marked = _values(table, [fields["share"]], context.hints)
        parts = [(names[rows[0]], rows, values) for rows in group_rows([names], len(table))]
    else:
        free = [column for column in free if not TOTAL.are(table.headers[column])]
        columns, marked = _values(table, free, context.hints)
        titles = [
            table.headers[c].removesuffix("(%)").removesuffix("[%]").strip(" %") for c in free
        ]
        parts = [(t, np.arange(len(table)), v) for t, v in zip(titles, columns, strict=True)]
    if len({name for name, _, _ in parts}) < max(len(parts), 1):
        raise InputError(
            f"{table.name} needs one column of shares for each member, each named once"
        )
    timeline, pieces = Timeline(table, layout.times, context), []
    for _, rows, values in parts:
        times = timeline.intervals(rows)
        kept = times.in_order(np.flatnonzero(times.exists), values[rows], table, "shares", rows)
        pieces.append((times.start[kept], times.end[kept], values[rows][kept]))
    start, end, shares = _by_period(pieces, table.name)
    places = [f"{table.name} at {context.show(moment)}" for moment in start.tolist()]
    members = tuple(name for name, _, _ in parts)
    shares = _as_fractions(shares, marked, places, context)
    return Shares(table.name, calendar, members, shares, (start, end))


def _by_period(
    pieces: list[tuple[IntArray, IntArray, IntArray]], name: str
) -> tuple[IntArray, IntArray, IntArray]:
    """Each member's own intervals, on the periods between all their edges."""
    edges = np.unique(np.concatenate([times for piece in pieces for times in piece[:2]]))
    if len(edges) * len(pieces) > limits.MAX_READINGS:
        raise InputError(f"{name} is over the limit of {limits.MAX_READINGS:,} shares; split it")
    steps = np.zeros((len(edges), len(pieces)), np.int64)
    given = np.zeros(len(edges), np.int64)
    for column, (start, end, values) in enumerate(pieces):
        for times, sign in ((start, 1), (end, -1)):
            at = np.searchsorted(edges, times)
            steps[at, column] += sign * values
            given[at] += sign
    rows = np.flatnonzero(np.cumsum(given))
    return edges[rows], edges[rows + 1], np.cumsum(steps, axis=0)[rows]


def _names(table: Table, column: int) -> Column:
    names = table.columns[column].labels()
    table.refuse(names.test(name_fault), column, "expected the id of a member")
    return names


def _values(table: Table, columns: list[int], hints: Hints) -> tuple[list[IntArray], bool]:
    """The numbers in millionths, and whether the file calls them percent."""
    numbers, values = read_numbers(table, columns, hints.decimal), []
    for column, own in zip(columns, numbers, strict=True):
        values.append(own.scaled())
        wrong = own.blank() | own.unreadable() | (values[-1] < 0) | (values[-1] > 100 * MICRO)
        table.refuse(wrong, column, "expected a share from 0 to 1, or from 0% to 100%")
    signed = any(own.unit == "%" for own in numbers)
    return values, signed or any(_PERCENT.find(table.headers[column]) for column in columns)


def _as_fractions(values: IntArray, percent: bool, places: list[str], context: Context) -> IntArray:
    # Unmarked numbers that add up to more than 10 cannot be fractions gone slightly wrong.
    if not percent and values.max(initial=0) > MICRO and values.sum(axis=1).max() > 10 * MICRO:
        percent = True
        context.warn(f"{places[0]}: the shares are read as percent; put % in the header to say so")
    if percent:
        values = (values + 50) // 100
    totals = values.sum(axis=1)
    over = totals > MICRO + values.shape[1]  # each share may have been rounded up
    if over.any():
        raise InputError(
            f"{places[over.argmax()]}: the shares add up to"
            f" {format_micro(100 * totals[over.argmax()])}%; make them 100% or less, as fractions"
            " such as 0.25 or as percentages such as 25%"
        )
    return apportion(np.minimum(totals, MICRO), values)
