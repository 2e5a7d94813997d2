"""What each column of a portal's table is for."""

import re
from dataclasses import dataclass, field, replace

from peerwatt.meters.context import Context
from peerwatt.meters.formats import vocabulary
from peerwatt.meters.formats.preamble import id_rank
from peerwatt.meters.formats.values import Value, choose_values
from peerwatt.meters.formats.vocabulary import Meaning, Rank, label_meaning, meaning
from peerwatt.meters.series import Flow
from peerwatt.meters.tables.layout import Layout, given_roles
from peerwatt.meters.tables.numbers import is_numeric, looks_blank
from peerwatt.meters.tables.table import group_rows
from peerwatt.meters.tables.words import Words, fold

_MOST_LABELS = 60
_ENTITY = Words("entity_id sensor")


@dataclass
class Columns:
    values: list[Value] = field(default_factory=list)
    ids: list[tuple[Rank, int]] = field(default_factory=list)  # (rank, column), the best first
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
            found.ids.append((Rank.GIVEN, column))
        elif role in ("ignore", "start", "end") or (column in layout.times.used and not role):
            continue
        elif role:
            own = replace(meaning(table.headers[column]), flow=Flow(role), signed=False)
            own = replace(own, unit=vocabulary.UNITS[unit] if unit else own.unit)
            found.values.append(Value(column, own, given=True))
        else:
            _add(found, layout, column)
    if len(roles) < len(context.hints.column_roles()):
        context.warn(f"{table.name} lacks a column that --column names; it has {table.titles()}")
    found.ids.sort()
    found.values = choose_values(table, found.values, bool(found.ids), context)
    if any(value.meaning.flow for value in found.values):
        # Beside a header that is clear, "gas" under "Heating" is about the member, not the row.
        found.labels = [c for c in found.labels if vocabulary.LABEL.find(table.headers[c])]
    return found


def _add(found: Columns, layout: Layout, column: int) -> None:
    header, cells = layout.table.headers[column], layout.table.columns[column]
    sample = [text for text in cells.sample() if not looks_blank(text)]
    numeric = is_numeric(cells) and not any(map(vocabulary.is_obis, sample))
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
        reference = vocabulary.REFERENCE.find(header) and not re.search(r"\d", header)
        if reference and not (own.flow or own.unit) and all(map(str.isdigit, sample)):
            own = replace(own, not_energy=True)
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


def _tells_a_kind(label: Meaning, header: str) -> bool:
    outward = label.outward and vocabulary.LABEL.find(header)
    return bool(label.flow or label.unit or label.other_energy or label.cumulative or outward)


def _add_labels(
    found: Columns, column: int, header: str, labels: list[Meaning], sample: list[str]
) -> None:
    flows = {label.flow for label in labels} - {None}
    if any(map(vocabulary.ESTIMATED.find, sample)) and not flows:
        found.qualities.append(column)
    elif vocabulary.FREE_TEXT.find(header) and len(flows) < 2:
        return
    elif any(_tells_a_kind(label, header) for label in labels):
        found.labels.append(column)
    elif any(label.register for label in labels):
        found.tariffs.append(column)
    elif meaning(header).flow and not labels:
        found.values.append(Value(column, meaning(header)))  # to be refused for what it holds
