"""Members from the operator's spreadsheet."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.core.calendar import Calendar
from peerwatt.core.errors import InputError
from peerwatt.core.members import MAX_NAME_LENGTH, Applicant, Role
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.formats.vocabulary import IDENTIFIERS, NOT_AN_ID, Rank
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.tables.dates import DAY, NO_OFFSET, read_stamps
from peerwatt.meters.tables.records import name_fault, read_records, warn_of_twins
from peerwatt.meters.tables.table import Column, Table
from peerwatt.meters.tables.words import Words
from peerwatt.meters.tables.zones import both_readings
from peerwatt.meters.terms import MEMBER, SOURCE, source_of

_METERS = (
    IDENTIFIERS[Rank.POINT]
    + IDENTIFIERS[Rank.METER]
    + Words("meters zae?hlernummern compteurs contadores")
)
_FIELDS = {
    "meter_key": Words("meter_(key|address|signer) signing_key"),
    "account": Words("^account$ wallet(_address)? (eth|ethereum|account)_address"),
    "consent": Words("consent signature"),
    "joined": Words(
        "join* first_day start* from since *eintritt* beitritt* beginn von seit ab vanaf debut alta"
    ),
    "left": Words(
        "left leav* last_day end until to exit *austritt* ende bis tot einddatum fin sortie baja"
    ),
    "role": Words("role rolle rol ruolo (member_)?type"),
    "source": SOURCE,
    "name": Words("(full_|member_)?name naam nom nombre nome navn namn nimi"),
    "meters": _METERS,
    "id": MEMBER + Words("^id$ ^nr$ ^no$"),
}
_PROSUMER = Words("prosum* produ[cz]* generat* seller both erzeuger einspeiser")
_CONSUMER = Words("consum* buyer verbraucher bezieher afnemer consommateur")


def read_members(path: Path, calendar: Calendar, hints: Hints = NO_HINTS) -> list[Applicant]:
    """The members in the file's order. One may take several rows, with a meter on each."""
    needs = [{"id"}, {"name", "meters"}]
    context = Context(hints, calendar)
    table, columns = read_records(path, context, _FIELDS, needs, "member,name,meters,joined")
    if not 0 < len(table) <= limits.MAX_METERS:
        raise InputError(
            f"{table.name} has {len(table):,} rows; expected 1 to {limits.MAX_METERS:,}"
        )
    columns.setdefault("id", columns.get("name", 0))
    ids = table.columns[columns["id"]].labels()
    fields = _simple_fields(table, columns) | _dates(table, columns, context, calendar)
    members: dict[str, dict[str, Any]] = {}
    for row in range(len(table)):
        if fault := name_fault(ids[row]):
            raise InputError(table.fault(row, columns["id"], fault))
        member = members.setdefault(ids[row], {})
        for name, values in fields.items():
            if values[row] is not None and member.setdefault(name, values[row]) != values[row]:
                cure = f"an earlier row of {ids[row]} says otherwise, so make them agree"
                raise InputError(table.fault(row, columns[name], cure))
        if member.get("left", 1 << 62) <= member.get("joined", 0):
            raise InputError(table.fault(row, columns["left"], "that is before they join"))
    meters = _meters(table, columns, ids)
    warn_of_twins(members, context)
    context.log_warnings()
    return [Applicant(id_, meters=meters[id_], **given) for id_, given in members.items()]


def _simple_fields(table: Table, columns: dict[str, int]) -> dict[str, list[Any]]:
    """Each field's value in each row, or none where the cell is empty."""
    address = re.compile("0x[0-9a-fA-F]{40}").fullmatch
    signature = re.compile("0x(?:[0-9a-fA-F]{2})+").fullmatch
    rules: dict[str, tuple[Callable[[str], object], str]] = {
        "name": (_name, f"expected at most {MAX_NAME_LENGTH} characters, without control codes"),
        "role": (_role, "expected consumer or prosumer"),
        "source": (source_of, "expected renewable or fossil"),
        "account": (lambda t: address(t) and t, "expected a wallet address: 0x and 40 digits"),
        "meter_key": (lambda t: address(t) and t, "expected an address: 0x and 40 digits"),
        "consent": (lambda t: signature(t) and t, "expected a signature that starts with 0x"),
    }
    fields = {}
    for name, (parse, cure) in rules.items():
        if name in columns:
            cells = table.columns[columns[name]].labels()
            values = [parse(text) if text else None for text in cells.texts]
            fields[name] = [values[code] for code in cells.codes.tolist()]
            wrong = cells.test(bool) & np.array([value is None for value in fields[name]])
            if wrong.any() and re.fullmatch("(0x)?[0-9a-fA-F]{64}", cells[int(wrong.argmax())]):
                raise InputError(  # without showing it
                    f"{table.where(int(wrong.argmax()))}: {table.title(columns[name])} looks like"
                    f" a private key, which must stay secret; {cure}"
                )
            table.refuse(wrong, columns[name], cure)
    return fields


def _name(text: str) -> str | None:
    name = " ".join(text.split())
    return None if len(name) > MAX_NAME_LENGTH or re.search(r"[\x00-\x1f\x7f]", name) else name


def _role(text: str) -> Role | None:
    if _PROSUMER.find(text):
        return Role.PROSUMER
    return Role.CONSUMER if _CONSUMER.find(text) else None


def _dates(
    table: Table, columns: dict[str, int], context: Context, calendar: Calendar
) -> dict[str, list[Any]]:
    """The first slot with and without each member. A last day is one on which they take part."""
    names = [name for name in ("joined", "left") if name in columns]
    # Read as one column, so that a date in either can show the order of day and month.
    texts = [table.columns[columns[name]][row] for name in names for row in range(len(table))]
    stacked = replace(
        table,
        columns=[Column(texts, np.arange(len(texts), dtype=np.int32))],
        lines=np.tile(table.lines, len(names)),
        headers=(" or ".join(table.headers[columns[name]] for name in names),),
    )
    if not any(texts):
        return {}
    stamps, filled = read_stamps(stacked, 0, context, serial=False), stacked.columns[0].test(bool)
    stacked.refuse(filled & ~(stamps.valid & stamps.dated), 0, "expected a date such as 2025-06-01")
    leaving = np.repeat([name == "left" for name in names], len(table))
    wall = stamps.wall + DAY * (leaving & (stamps.wall % DAY == 0))
    local, _ = both_readings(wall, calendar.tz)
    seconds = np.where(stamps.offset == NO_OFFSET, local, wall - stamps.offset)
    slots = -((calendar.offset - seconds) // calendar.slot_seconds)
    values = [slot if text else None for slot, text in zip(slots.tolist(), texts, strict=True)]
    return {name: values[i * len(table) : (i + 1) * len(table)] for i, name in enumerate(names)}


def _meters(table: Table, columns: dict[str, int], ids: Column) -> dict[str, tuple[str, ...]]:
    taken = {column for name, column in columns.items() if name != "meters"}
    holders: dict[str, str] = {}
    meters: dict[str, tuple[str, ...]] = dict.fromkeys(ids.texts, ())
    for column, header in enumerate(table.headers):
        if column in taken or not _METERS.find(header) or NOT_AN_ID.find(header):
            continue
        cells = table.columns[column].labels()
        for row in range(len(table)):
            for meter in _split(cells[row]):
                holder = holders.setdefault(meter, ids[row])
                shared = f"{holder} has {meter} too, but a meter belongs to one member"
                if fault := name_fault(meter) or (shared if holder != ids[row] else None):
                    raise InputError(table.fault(row, column, fault))
                if meter not in meters[holder]:
                    meters[holder] += (meter,)
    return meters


def _split(cell: str) -> list[str]:
    """A space parts two meter numbers, but not `Flat 3`."""
    if name_fault(cell) and re.fullmatch(r"[\d,.]+[eE]\+\d+", cell):
        return [cell]  # whole, to be refused as a number that a spreadsheet has rounded
    meters = []
    for part in filter(None, map(str.strip, re.split(r"[;,|\r\n]| [/+&] ", cell))):
        words = part.split()
        numbers = all(re.search(r"\d", w) and (len(w) > 5 or not w.isdigit()) for w in words)
        meters += words if numbers else [part]
    return meters
