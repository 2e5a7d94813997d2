"""What the rows above a table's header say about it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from peerwatt.meters.formats import vocabulary
from peerwatt.meters.formats.vocabulary import Rank, Unit, meaning
from peerwatt.meters.series import Flow
from peerwatt.meters.tables.steps import parse_length
from peerwatt.meters.tables.words import Words, fold

_INTERVAL = Words("interval* resolution auflosung pas_en_minutes granularit* zeitraster")
_POINT_NUMBER = re.compile(r"(AT|CH|DE)\d{6}[\dA-Z]{25}")  # needs no key to be known by
_ABOUT_THE_FILE = Words("export* import*")
_OF_ENERGY = Words("energ* kwh? grid activ* electric*")


@dataclass(frozen=True)
class Preamble:
    meter: str
    meter_rank: Rank
    unit: Unit | None
    flow: Flow | None
    step: int | None


def read_preamble(rows: list[list[str]], sheet: str) -> Preamble:
    cells = [cell for row in rows for cell in row if cell] + [sheet]
    pairs = list(_pairs(rows))
    ids = [
        (rank, value)
        for key, value in pairs
        if (rank := id_rank(key)) in (Rank.POINT, Rank.METER)
        and re.fullmatch(r"(?=.*\d)[\w.-]{3,40}", value)
    ]
    ids += [(Rank.POINT, cell) for cell in cells if _POINT_NUMBER.fullmatch(cell)]
    rank, meter = min(ids, key=lambda entry: entry[0], default=(Rank.NONE, ""))
    # "5 kW" is the size of something, and "12 W Main St" an address.
    units = {vocabulary.unit_in(c) for c in cells if not re.search(r"\d ?[kKM]?[wW]", c)} - {None}
    flows = {_flow(cell) for cell in cells} - {None}
    steps = [parse_length(value) for key, value in pairs if _INTERVAL.are(key) and value]
    return Preamble(
        meter,
        rank,
        units.pop() if len(units) == 1 else None,
        flows.pop() if len(flows) == 1 else None,
        next(filter(None, steps), None),
    )


def id_rank(header: str) -> Rank | None:
    """Where a header stands among the kinds of identifier, if it names one."""
    if vocabulary.NOT_AN_ID.find(header) or vocabulary.unit_in(header):
        return None
    ranks = (rank for rank, words in vocabulary.IDENTIFIERS.items() if words.find(header))
    return next(ranks, None)


def _pairs(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    """A value may follow its key in the same cell, stand beside it, or stand under it."""
    for index, row in enumerate(rows):
        for column, cell in enumerate(row):
            key, colon, value = cell.partition(":")
            if colon and value.strip():
                yield key, value.strip()
            elif cell:
                yield key, next(filter(None, row[column + 1 : column + 3]), "")
                if index + 1 < len(rows):
                    yield key, rows[index + 1][column]
                if number := vocabulary.long_id(cell):
                    yield cell.replace(number, ""), number


def _flow(cell: str) -> Flow | None:
    """A title such as "Data export" or "Solar Street" says nothing of the direction."""
    value = cell.rpartition(":")[2].strip()
    if len(fold(value).split()) > 6 or vocabulary.SOLAR.find(value):
        return None
    if _ABOUT_THE_FILE.find(value) and not _OF_ENERGY.find(value):
        return None
    return meaning(value).flow
