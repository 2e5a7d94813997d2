"""The general reader: any table with times and energy, understood through its words."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray, mul_div
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.core.units import MAX_ENERGY, MICRO
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.formats.columns import classify
from peerwatt.meters.formats.conventions import Conventions, prefer
from peerwatt.meters.formats.counting import is_counter, is_idle_counter
from peerwatt.meters.formats.preamble import read_preamble
from peerwatt.meters.formats.quality import read_flags
from peerwatt.meters.formats.values import Value
from peerwatt.meters.formats.vocabulary import UNITS, Meaning, Rank, Unit
from peerwatt.meters.series import Channel, Flow, Qualities, Series
from peerwatt.meters.tables.dates import HOUR
from peerwatt.meters.tables.layout import Layout, find_layouts
from peerwatt.meters.tables.numbers import looks_blank, read_numbers
from peerwatt.meters.tables.records import TOTAL
from peerwatt.meters.tables.table import Column, Table, UnknownLayoutError, group_rows
from peerwatt.meters.tables.timeline import Intervals, Timeline


def read_portal(sheet: Table, context: Context) -> list[Series]:
    """Of tables that stand side by side, some may hold no active energy."""
    found, reasons = [], []
    for layout in find_layouts(sheet, context):
        try:
            found += _Reader(layout, context).read()
        except UnknownLayoutError as reason:
            reasons.append(reason)
    if reasons and not found:
        raise reasons[0]
    for passed in reasons:
        context.warn(f"a part is not read: {passed}")
    return found


@dataclass(frozen=True, eq=False)
class _Candidate:
    """The cells of one column in the rows of one meter and label."""

    channel: Channel
    value: Value
    meaning: Meaning
    unit: Unit
    rows: IntArray
    cumulative: bool = False


class _Reader:
    def __init__(self, layout: Layout, context: Context) -> None:
        self.layout, self.table, self.context = layout, layout.table, context
        self.columns = classify(layout, context)
        self.preamble = read_preamble(layout.preamble, self.table.sheet)
        self.timeline = Timeline(self.table, layout.times, context, self.preamble.step)
        indices = [value.column for value in self.columns.values] + self.columns.substitutes
        numbers = read_numbers(self.table, indices, context.hints.decimal)
        self.numbers = dict(zip(indices, numbers, strict=True))
        self._intervals: tuple[IntArray, Intervals] | None = None

    def read(self) -> list[Series]:
        meters: dict[tuple[str, str], list[_Candidate]] = defaultdict(list)
        for candidate in self._with_counters(list(self._candidates())):
            meters[candidate.channel.meter, candidate.channel.device].append(candidate)
        found, name = [], self.table.name
        if self.preamble.meter and not self.columns.ids and len(meters) > 1:
            self.context.warn(
                f"{name} names the meter {self.preamble.meter}, but its columns are read as"
                f" {len(meters)} meters; if they are one, give --column 'HEADER=ignore' for each"
                " that is a part of another"
            )
        for own in meters.values():
            ranks = [(candidate.channel, self._rank(candidate)) for candidate in own]
            flows = prefer(ranks, self._is_from_a_utility(own), name, self.context)
            for candidate, flow in zip(own, flows, strict=True):
                if flow is None:
                    title = self._title(candidate)
                    self.context.note(name, f"{title} is not read: other columns give it")
                else:
                    found.append(self._series(candidate, replace(candidate.channel, flow=flow)))
        return found

    def _rank(self, candidate: _Candidate) -> int:
        """A counter is exact, but yields if it is seldom read, or may be of either end of a row."""
        if not candidate.cumulative:
            return 2 if candidate.unit.is_power else 1
        blank = self.numbers[candidate.value.column].blank(candidate.rows)
        return 3 if self.timeline.has_ends or blank.mean() > 0.5 else 0

    def _is_from_a_utility(self, own: list[_Candidate]) -> bool:
        """It names a metering point, or a meter together with its net energy."""
        if self.context.hints.direction or any(candidate.value.given for candidate in own):
            return False
        rank = min([self.preamble.meter_rank, *(rank for rank, _ in self.columns.ids)])
        has_net = any(candidate.channel.flow is Flow.NET for candidate in own)
        return rank == Rank.POINT or (rank == Rank.METER and has_net)

    def _candidates(self) -> Iterator[_Candidate]:
        meter, device = self._id_columns()
        labels = self._label_columns([c for c in (meter, device) if c is not None])
        groups = group_rows([c for c in (meter, device, *labels) if c is not None], len(self.table))
        said = [[column[rows[0]] for column in labels] for rows in groups]
        values = self.columns.values
        conventions = Conventions(self.layout, self.preamble, values, said, self.context)
        for rows, texts in zip(groups, said, strict=True):
            name = self.preamble.meter if meter is None else meter[rows[0]]
            if meter is not None and TOTAL.are(name) and len(meter.texts) > 2:
                self.context.warn(f"{self.table.where(rows[0])}: the rows of {name!r} are not read")
                continue
            for value in self._filled(rows):
                own = conventions.settle(value, texts, self.numbers[value.column].unit)
                if own and own.flow and own.unit:
                    part = "" if device is None else device[rows[0]]
                    channel = Channel(
                        value.meter or name, own.flow, own.register, own.by_tariff, part
                    )
                    yield _Candidate(channel, value, own, own.unit, rows)

    def _filled(self, rows: IntArray) -> list[Value]:
        values = self.columns.values
        filled = [v for v in values if v.meter or not self.numbers[v.column].blank(rows).all()]
        return filled or values[:1]

    def _id_columns(self) -> tuple[Column | None, Column | None]:
        """The column that names the meter, or those that name a member and their meter."""
        if not self.columns.ids:
            return None, None
        rank, column = self.columns.ids[0]
        ids = self.table.columns[column].labels()
        if len(ids.texts) == 1 and self.preamble.meter_rank < rank:
            return None, None
        if ids.texts == [""]:
            return None, None
        self.table.refuse(ids.test("".__eq__), column, "expected the id of a member or meter")
        if len(ids.texts) > limits.MAX_METERS:
            raise InputError(
                f"{self.table.name} is over the limit of {limits.MAX_METERS:,} meters in"
                f" {self.table.title(column)!r}; split it, or name the right column with --column"
            )
        self.context.note(self.table.name, f"{self.table.title(column)!r} names the meter")
        finer = [c for r, c in self.columns.ids[1:] if r in (Rank.POINT, Rank.METER)]
        if rank > Rank.MEMBER or not finer:
            return ids, None
        devices = self.table.columns[finer[0]].labels()
        several = len(group_rows([ids, devices], len(self.table))) > len(ids.texts)
        return ids, devices if several else None

    def _label_columns(self, ids: list[Column]) -> list[Column]:
        """A column of tariffs parts the rows only if times repeat; else it is a remark."""
        labels = [_with_its_one_unit(self.table.columns[c]) for c in self.columns.labels]
        if self.columns.tariffs:
            groups = group_rows(ids + labels, len(self.table))
            distinct = sum(len(np.unique(self.timeline.wall[rows])) for rows in groups)
            if distinct < 0.7 * len(self.table):
                labels += [self.table.columns[c].map(str) for c in self.columns.tariffs]
        return labels

    def _with_counters(self, candidates: list[_Candidate]) -> Iterator[_Candidate]:
        """One column, under one label, is a counter for all meters or for none."""
        kinds: dict[tuple[int, Meaning], list[_Candidate]] = defaultdict(list)
        for candidate in candidates:
            kinds[candidate.value.column, candidate.meaning].append(candidate)
        verdicts = []
        for own in kinds.values():
            what = f"{self.table.name}: {self._title(own[0])}"
            values = [self._in_time_order(candidate) for candidate in own]
            named = own[0].meaning.cumulative
            verdict = not own[0].unit.is_power and is_counter(values, named, what, self.context)
            verdicts.append((own, what, verdict, max(int(v.max(initial=0)) for v in values)))
        counted = any(verdict for _, _, verdict, _ in verdicts)
        for own, what, verdict, level in verdicts:
            if verdict is None:
                verdict = is_idle_counter(level, counted, what, self.context)
            yield from (replace(candidate, cumulative=verdict) for candidate in own)

    def _in_time_order(self, candidate: _Candidate) -> IntArray:
        numbers, rows = self.numbers[candidate.value.column], candidate.rows
        rows = rows[np.argsort(self.timeline.wall[rows], kind="stable")]
        return numbers.scaled(candidate.unit.places, rows[~numbers.blank(rows)])

    def _series(self, candidate: _Candidate, channel: Channel) -> Series:
        rows, unit, column = candidate.rows, candidate.unit, candidate.value.column
        energy, quality = self._values(candidate)
        if candidate.cumulative:
            start, exists = self.timeline.read_at(rows)
            end, phantom = start, np.zeros(len(rows), bool)
        else:
            if self._intervals is None or self._intervals[0] is not rows:
                self._intervals = rows, self.timeline.intervals(rows)
            times = self._intervals[1]
            start, end, exists, phantom = times.start, times.end, times.exists, energy != 0
            cure = f"expected at most {MAX_ENERGY // MICRO:,} kWh, so check the value and its unit"
            self._refuse(np.abs(energy) > MAX_ENERGY, rows, column, cure)
        if (phantom & ~exists).any():
            raise InputError(
                f"{self.table.where(rows[(phantom & ~exists).argmax()])}: the clocks of"
                f" {self.context.zone} skip this time; if the file keeps standard time all year,"
                " give a fixed zone such as --timezone UTC+01:00"
            )
        if unit.is_power:
            energy = mul_div(energy, end - start, HOUR)
        channel, energy = self._signed(candidate, channel, energy)
        kind = "a counter" if candidate.cumulative else "mean power" if unit.is_power else "energy"
        self.context.note(
            self.table.name,
            f"{self._title(candidate)} is {channel.flow.value}, as {kind} in {unit.name}",
        )
        lines, cumulative = self.table.lines[rows], candidate.cumulative
        series = Series(channel, self.table.name, start, end, energy, quality, lines, cumulative)
        return series if exists.all() else series.take(exists)

    def _values(self, candidate: _Candidate) -> tuple[IntArray, Qualities]:
        rows, column = candidate.rows, candidate.value.column
        numbers = self.numbers[column]
        cure = "expected a number such as 0.25, or nothing for a missing value"
        self._refuse(numbers.unreadable(rows), rows, column, cure)
        energy, blank = numbers.scaled(candidate.unit.places, rows), numbers.blank(rows)
        quality = np.zeros(len(rows), np.uint8)
        if (flags := self._beside(column, self.columns.qualities)) is not None:
            quality = read_flags(self.table.headers[flags], self.table.columns[flags], rows)
            quality[(quality == Quality.MISSING) & (energy != 0)] = Quality.ESTIMATED
        quality[blank] = Quality.MISSING
        if (other := self._beside(column, self.columns.substitutes)) is not None:
            spare = self.numbers[other]
            usable = blank & ~spare.blank(rows) & ~spare.unreadable(rows)
            energy[usable] = spare.scaled(candidate.unit.places, rows[usable])
            quality[usable] = Quality.ESTIMATED
        return energy, quality

    @staticmethod
    def _beside(column: int, others: list[int]) -> int | None:
        """Of several status columns, each speaks of the values to its left."""
        return next((other for other in others if other > column), others[-1] if others else None)

    def _signed(
        self, candidate: _Candidate, channel: Channel, energy: IntArray
    ) -> tuple[Channel, IntArray]:
        outward = channel.flow in (Flow.EXPORT, Flow.GENERATION)
        if channel.flow is Flow.NET or energy.min(initial=0) >= 0:
            return channel, energy
        if candidate.meaning.signed:
            return replace(channel, flow=Flow.NET), -energy if outward else energy
        if outward and energy.max() <= 0:
            self.context.note(self.table.name, f"{self._title(candidate)} is written as negative")
            return channel, -energy
        title = self.table.title(candidate.value.column)
        cure = f"{channel.flow.value} cannot be negative, so correct it"
        if not outward:
            cure += f", or give --column '{title}=net' if negative values are export"
        raise InputError(
            self.table.fault(candidate.rows[energy.argmin()], candidate.value.column, cure)
        )

    def _title(self, candidate: _Candidate) -> str:
        labels = [self.table.columns[c][candidate.rows[0]] for c in self.columns.labels]
        title = repr(self.table.title(candidate.value.column))
        return f"{title} for {' '.join(labels)!r}" if labels else title

    def _refuse(self, wrong: BoolArray, rows: IntArray, column: int, cure: str) -> None:
        if wrong.any():
            raise InputError(self.table.fault(rows[wrong.argmax()], column, cure))


def _with_its_one_unit(labels: Column) -> Column:
    """Rows without a value often lack the unit too, but are no channel of their own."""
    said = [text for text in set(labels.texts) if not looks_blank(text)]
    is_one_unit = len(said) == 1 and said[0].lower() in UNITS
    return labels.map(lambda text: said[0] if is_one_unit else text)
