"""What each column of a portal's table is for."""

from collections import Counter
from dataclasses import dataclass, field, replace

from peerwatt.meters.context import Context
from peerwatt.meters.formats import vocabulary
from peerwatt.meters.formats.preamble import id_rank
from peerwatt.meters.formats.vocabulary import Meaning, label_meaning, meaning, own_name
from peerwatt.meters.series import Flow
from peerwatt.meters.tables.layout import Layout, given_roles
from peerwatt.meters.tables.numbers import is_numeric, looks_blank
from peerwatt.meters.tables.records import TOTAL
from peerwatt.meters.tables.table import Table, UnknownLayoutError, group_rows
from peerwatt.meters.tables.words import Words, fold

_MOST_LABELS = 60
_ENTITY = Words("entity_id sensor")
_TAKEN = (Flow.IMPORT, Flow.CONSUMPTION, Flow.NET)


@dataclass(frozen=True)
class Value:
    """A column of energy or power."""

    column: int
    meaning: Meaning
    meter: str = ""  # where the header names it
    given: bool = False  # by --column


@dataclass
class Columns:
    values: list[Value] = field(default_factory=list)
    ids: list[tuple[int, int]] = field(default_factory=list)  # (rank, column), the best first
    labels: list[int] = field(default_factory=list)  # direction, unit or register, by row
    tariffs: list[int] = field(default_factory=list)  # labels that name only a tariff
    qualities: list[int] = field(default_factory=list)
    substitutes: list[int] = field(default_factory=list)


def classify(layout: Layout, context: Context) -> Columns:
    table, found = layout.table, Columns()
    roles = given_roles(table, context)
    for column in range(len(table.columns)):
        role, unit = roles.get(column, ("", None))
        if role == "meter":
            found.ids.append((-1, column))
        elif role in ("ignore", "start", "end") or (column in layout.times.used and not role):
            continue
        elif role:
            own = replace(meaning(table.headers[column]), flow=Flow(role), signed=False)
            own = replace(own, unit=vocabulary.UNITS[unit] if unit else own.unit)
            found.values.append(Value(column, own, given=True))
        else:
            _add(found, layout, column)
    if len(roles) < len(context.hints.column_roles()):
        context.warn(
            f"{table.name} lacks a column that --column names; it has {_titles(table, None)}"
        )
    found.ids.sort()
    found.values = _choose_values(table, found, context)
    if any(value.meaning.flow for value in found.values):
        # Beside a header that is clear, "gas" under "Heating" is about the member, not the row.
        found.labels = [c for c in found.labels if vocabulary.LABEL.find(table.headers[c])]
    return found


def _add(found: Columns, layout: Layout, column: int) -> None:
    header, cells = layout.table.headers[column], layout.table.columns[column]
    sample = [text for text in cells.sample() if not looks_blank(text)]
    numeric = is_numeric(cells)
    own = meaning(header)
    labels = [label_meaning(text) for text in cells.texts[: _MOST_LABELS + 1] if text]
    labels = [] if numeric or len(labels) > _MOST_LABELS else labels
    flows = {label.flow for label in labels}
    rank = id_rank(header)
    if vocabulary.SUBSTITUTE.are(header) and numeric:
        found.substitutes.append(column)
    elif vocabulary.QUALITY.find(header) and not (numeric and own.unit):
        found.qualities.append(column)
    elif _ENTITY.are(header) and len(flows) > 1 and None not in flows:
        found.labels.append(column)
    elif rank is not None and sample and _holds_ids(layout, column, sample, numeric):
        found.ids.append((rank, column))
    elif not numeric and (own.unit is None or any(label != Meaning() for label in labels)):
        _add_labels(found, column, header, labels, sample)
    elif layout.value in (None, column):
        found.values.append(Value(column, own))


def _holds_ids(layout: Layout, column: int, sample: list[str], numeric: bool) -> bool:
    """`Meter` holds ids, but `Meter 1` and `House consumption` hold energy."""
    table = layout.table
    header, distinct = table.headers[column], len(table.columns[column].texts)
    if (
        fold(header) == "id"
        and distinct == len(table)
        and len(table.columns[layout.times.main].texts) > 1
    ):
        return False  # of the row
    if not numeric:
        return True
    if distinct > 1 and min(map(len, sample)) < 6 and not _times_repeat(layout):
        return False
    words = fold(header).split()
    named_one = any(word.isdigit() for word in words) or len(words[-1]) == 1
    whole = all(text.isdigit() or "e+" in text.lower() for text in sample)
    return whole and not named_one and meaning(header).flow is None


def _times_repeat(layout: Layout) -> bool:
    table, times = layout.table, layout.times
    keys = [table.columns[c] for c in (times.main, times.clock, times.number) if c is not None]
    return len(group_rows(keys, len(table))) < 0.9 * len(table)


def _add_labels(
    found: Columns, column: int, header: str, labels: list[Meaning], sample: list[str]
) -> None:
    flows = {label.flow for label in labels} - {None}
    if any(map(vocabulary.ESTIMATED.find, sample)) and not flows:
        found.qualities.append(column)
    elif vocabulary.FREE_TEXT.find(header) and len(flows) < 2:
        return
    elif any(
        label.flow or label.unit or label.other_energy or label.cumulative for label in labels
    ):
        found.labels.append(column)
    elif any(label.register for label in labels):
        found.tariffs.append(column)
    elif meaning(header).flow and not labels:
        found.values.append(Value(column, meaning(header)))  # to be refused for what it holds


def _choose_values(table: Table, found: Columns, context: Context) -> list[Value]:
    def is_energy(value: Value) -> bool:
        unnamed = not table.headers[value.column] and any(table.headers[value.column :])
        other = value.meaning.other_energy or value.meaning.not_energy
        return value.given or not (other or unnamed)

    filled = [value for value in found.values if any(table.columns[value.column].texts)]
    candidates = _paired(
        table, [v for v in filled if is_energy(v)] or [v for v in found.values if is_energy(v)]
    )
    if not candidates:
        raise UnknownLayoutError(
            f"{table.name} has no column of energy among {_titles(table, None)};"
            " name one, as in --column 'Usage=import kwh'"
        )
    if not found.ids and _is_one_column_a_meter(table, candidates, context):
        chosen = _named_by_header(table, candidates, context)
    else:
        chosen = _known_or_plain(table, candidates)
        chosen = chosen if found.ids else _named_by_rest(table, chosen, context)
    wide = len({value.meter for value in chosen}) > 1
    taken = {value.column for value in chosen}
    for value in filled:
        if value.column not in taken:
            title = table.title(value.column)
            context.note(table.name, f"{title!r} is not read")
            own = value.meaning
            doubtful = wide or is_energy(value) or (own.flow and own.unit and not own.other_energy)
            if doubtful and not TOTAL.find(title) and table.headers[value.column]:
                context.warn(
                    f"{table.name}: {title!r} is not read; if it is metered energy, say so, as in"
                    f" --column '{title}=import'"
                )
    return chosen


def _paired(table: Table, values: list[Value]) -> list[Value]:
    """`Energy` beside `Energy returned` is import; `Received` beside `Delivered` is export."""

    def rest(value: Value) -> str:
        return fold(own_name(table.headers[value.column]))

    def flowing(value: Value, flow: Flow) -> Value:
        return replace(value, meaning=replace(value.meaning, flow=flow))

    if any(value.meaning.flow in _TAKEN or not value.meaning.outward for value in values):
        values = [
            flowing(value, Flow.EXPORT)
            if value.meaning.outward and not value.meaning.flow
            else value
            for value in values
        ]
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
    if any(value.meaning.flow in _TAKEN and not value.given for value in values):
        return bool(context.hints.direction) and len(unknown) * 2 > len(values)
    return True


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

    def kind(value: Value) -> object:
        own = value.meaning
        return own.flow, own.register, own.cumulative, own.signed, own.unit and own.unit.is_power

    headers = {value: table.headers[value.column] for value in values}
    numbered = {value: vocabulary.long_id(header) for value, header in headers.items()}
    if all(numbered.values()):
        return [replace(value, meter=numbered[value]) for value in values]
    names = {value: own_name(header) for value, header in headers.items()}
    kinds = Counter(kind(value) for value in values if names[value])
    unnamed = [value for value in values if not names[value]]
    if max(kinds.values(), default=0) > 1 and all(TOTAL.find(headers[v]) for v in unnamed):
        return [replace(value, meter=names[value]) for value in values if names[value]]
    if len(values) == len(set(names.values())) > 1 and not unnamed:
        context.warn(f"{table.name}: {_titles(table, values)} are read as channels of one meter")
    plain = {kind(value) for value in unnamed}
    return [value for value in values if not names[value] or kind(value) not in plain]


def _titles(table: Table, values: list[Value] | None) -> str:
    columns = range(len(table.columns)) if values is None else [value.column for value in values]
    return ", ".join(repr(table.title(column)) for column in columns[:8])
