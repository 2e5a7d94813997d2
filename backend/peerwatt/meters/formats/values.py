"""Which of a table's columns of numbers are metered energy, and whose."""

from collections import Counter
from dataclasses import dataclass, replace

from peerwatt.meters.context import Context
from peerwatt.meters.formats import vocabulary
from peerwatt.meters.formats.vocabulary import Meaning, own_name
from peerwatt.meters.series import Flow
from peerwatt.meters.tables.numbers import looks_blank
from peerwatt.meters.tables.records import TOTAL
from peerwatt.meters.tables.table import Table, UnknownLayoutError
from peerwatt.meters.tables.words import fold

_TAKEN = (Flow.IMPORT, Flow.CONSUMPTION, Flow.NET)


@dataclass(frozen=True)
class Value:
    """A column of energy or power."""

    column: int
    meaning: Meaning
    meter: str = ""  # where the header names it
    given: bool = False  # by --column

    @property
    def kind(self) -> object:
        own = self.meaning
        return own.flow, own.register, own.cumulative, own.signed, own.unit and own.unit.is_power


def choose_values(
    table: Table, values: list[Value], has_ids: bool, context: Context
) -> list[Value]:
    filled = [value for value in values if any(table.columns[value.column].texts)]
    candidates = (
        [value for value in filled if _is_energy(table, value)]
        or _residuals(table, filled, context)
        or [value for value in values if _is_energy(table, value)]
    )
    if not candidates:
        raise UnknownLayoutError(
            f"{table.name} has no column of energy among {table.titles()};"
            " name one, as in --column 'Usage=import kwh'"
        )
    candidates = _paired(table, candidates, context)
    if not has_ids and _is_one_column_a_meter(table, candidates, context):
        chosen = _named_by_header(table, candidates, context)
    else:
        chosen = _known_or_plain(table, candidates)
        chosen = _best(table, chosen if has_ids else _named_by_rest(table, chosen, context))
    taken = {value.column for value in chosen}
    meters = {value.meter for value in chosen}
    for value in filled:
        if value.column not in taken:
            title = table.title(value.column)
            context.note(table.name, f"{title!r} is not read")
            if _may_be_metered(table, value, meters):
                context.warn(
                    f"{table.name}: {title!r} is not read; if it is metered energy, say so, as in"
                    f" --column '{title}=import'"
                )
    return chosen


def _is_energy(table: Table, value: Value) -> bool:
    unnamed = not table.headers[value.column] and any(table.headers[value.column :])
    return value.given or not (value.meaning.other_energy or value.meaning.not_energy or unnamed)


def _residuals(table: Table, values: list[Value], context: Context) -> list[Value]:
    found = [value for value in values if vocabulary.RESIDUAL.find(table.headers[value.column])]
    if found:
        context.warn(
            f"{table.name} has only {_titles(table, found)}, which leaves out what a community"
            " supplied; export the metered consumption if the member is in one"
        )
    return found


def _may_be_metered(table: Table, value: Value, meters: set[str]) -> bool:
    """Whether leaving a column out deserves a warning."""
    own, header = value.meaning, table.headers[value.column]
    if not header or TOTAL.find(header):
        return False
    if len(meters) > 1:  # it could be one more member, whatever their name means
        return vocabulary.long_id(header) not in meters
    if own.flow and own.unit:
        return not own.other_energy
    is_code = not own.unit and len(table.columns[value.column].texts) <= 2 < len(table) / 4
    return _is_energy(table, value) and not is_code


def _paired(table: Table, values: list[Value], context: Context) -> list[Value]:
    """`Energy` beside `Energy returned` is import; `Received` beside `Delivered` is export."""

    def rest(value: Value) -> str:
        return fold(own_name(table.headers[value.column]))

    def flowing(value: Value, flow: Flow) -> Value:
        return replace(value, meaning=replace(value.meaning, flow=flow))

    outward = [value for value in values if value.meaning.outward and not value.meaning.flow]
    if 0 < len(outward) < len(values):
        context.warn(
            f"{table.name}: {_titles(table, outward)} is read as export; if the file takes the"
            " grid's view, give each column its role with --column"
        )
        values = [flowing(value, Flow.EXPORT) if value in outward else value for value in values]
    if any(value.meaning.flow in _TAKEN for value in values):
        return values
    exports = {rest(value) for value in values if value.meaning.flow is Flow.EXPORT}
    return [
        flowing(value, Flow.IMPORT) if not value.meaning.flow and rest(value) in exports else value
        for value in values
    ]


def _is_one_column_a_meter(table: Table, values: list[Value], context: Context) -> bool:
    values = [value for value in values if not TOTAL.are(_whole_name(table, value))]
    unknown = [value for value in values if not value.meaning.flow]
    names = {own_name(table.headers[value.column]) for value in unknown}
    if context.hints.direction == "net":  # then "pv" is a member too
        names |= {_whole_name(table, v) for v in values if v.meaning.flow is Flow.GENERATION}
    if len(names) < 2 or "" in names:
        return False
    taken = [value for value in values if value.meaning.flow in _TAKEN]
    if not context.hints.direction:
        return not taken
    return all(value.given for value in taken) or len(unknown) * 2 > len(values)


def _whole_name(table: Table, value: Value) -> str:
    header = table.headers[value.column]
    return vocabulary.long_id(header) or own_name(header, only_units=True)


def _named_by_header(table: Table, values: list[Value], context: Context) -> list[Value]:
    named = []
    for value in values:
        name = _whole_name(table, value)
        own = replace(value.meaning, register="", by_tariff=False)
        if context.hints.direction == "net" and not value.given:
            own = replace(own, flow=None)
        if not TOTAL.are(name):
            named.append(replace(value, meter=name, meaning=own))
    return named


def _known_or_plain(table: Table, values: list[Value]) -> list[Value]:
    known = [value for value in values if value.meaning.flow]
    if known and (len(known) == len(values) or any(v.meaning.flow in _TAKEN for v in known)):
        return known
    if not known:
        plain = [value for value in values if not own_name(table.headers[value.column])]
        chosen = plain or [value for value in values if value.meaning.unit] or values
        if len({own_name(table.headers[value.column]) for value in chosen}) == 1:
            return chosen
    unknown = [value for value in values if not value.meaning.flow]
    raise UnknownLayoutError(
        f"{table.name} does not say what flows in {_titles(table, unknown)}; give each a role, as"
        f" in --column '{table.title(unknown[0].column)}=import', or =export, or =ignore"
    )


def _named_by_rest(table: Table, values: list[Value], context: Context) -> list[Value]:
    """Where two columns are of one kind, the rest of their headers names two meters."""
    headers = {value: table.headers[value.column] for value in values}
    numbered = {value: vocabulary.long_id(header) for value, header in headers.items()}
    if all(numbered.values()):
        return [replace(value, meter=numbered[value]) for value in values]
    names = {value: own_name(header) for value, header in headers.items()}
    kinds = Counter(value.kind for value in values if names[value])
    unnamed = [value for value in values if not names[value]]
    if max(kinds.values(), default=0) > 1 and all(TOTAL.find(headers[v]) for v in unnamed):
        return [replace(value, meter=names[value]) for value in values if names[value]]
    if len(values) == len(set(names.values())) > 1 and not unnamed:
        context.warn(f"{table.name}: {_titles(table, values)} are read as channels of one meter")
    return values


def _best(table: Table, values: list[Value]) -> list[Value]:
    """Of a meter's columns of one kind, one that is called metered wins, or else a plain one.

    Of two with one header, one that is mostly blank holds sums of the other.
    """

    def rank(value: Value) -> tuple[bool, ...]:
        header, cells = table.headers[value.column], table.columns[value.column]
        sums = table.headers.count(header) > 1 and cells.test(looks_blank).mean() > 0.5
        return not vocabulary.METERED.find(header), bool(own_name(header)), bool(sums)

    best = {(value.meter, value.kind): rank(value) for value in sorted(values, key=rank)[::-1]}
    return [v for v in values if v.given or rank(v) == best[v.meter, v.kind]]


def _titles(table: Table, values: list[Value]) -> str:
    return table.titles(value.column for value in values)
