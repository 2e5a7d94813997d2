"""Dates and times of day, as they are spelled, to seconds on the wall clock."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.errors import InputError
from peerwatt.meters import limits
from peerwatt.meters.context import Context
from peerwatt.meters.tables.table import Codes, Table
from peerwatt.meters.tables.words import Words, fold

HOUR, DAY = 3_600, 86_400
NO_OFFSET = 99_999

_EPOCH, _SPREADSHEET_EPOCH = date(1970, 1, 1), date(1899, 12, 30)
_MONTHS = [
    Words(names)
    for names in (
        "jan* ene* gen* sty* led* tammi*",
        "feb* fev* lut* unor* helmi*",
        "mar* maa* mrz mrt mae* brez*",
        "apr* avr* abr* kwi* dub* huhti*",
        "may* mai* mei mag* maj* kvet* touko*",
        "jun* juin giu* cze* cerven cervna kesa*",
        "jul* juil* lug* lip* cervenec cervence heina*",
        "aug* aou* ago* sie* srp* elo*",
        "sep* set* wrz* zari syys*",
        "o[ck]t* out* ott* paz* rij* loka*",
        "nov* lis* marras*",
        "de[czs]* dic* gru* pros* joulu*",
    )
]
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_NAME = r"[^\W\d_]{3,}"
_DATE = re.compile(
    r"(?:[^\W\d_]{2,}\.?,? +)??(?:"
    r"(\d{4}|\d\d?) ?[-./] ?(\d\d?) ?[-./] ?(\d{4}|\d\d?)(?!\d)\.?"
    r"|((?:19|20)\d\d)([01]\d)([0-3]\d)(?=$|[T ]|(?:\d\d){2,3}$)"
    rf"|(\d\d?)(?:st|nd|rd|th|er)?[-./ ]*(?:de )?({_NAME})[-./, ]*(?:de )?(\d{{4}}|\d\d)(?![\d:])"
    rf"|({_NAME})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{{4}}))"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:(?:[:.h]|(?<=\d\d))(?P<minute>[0-5]\d)"
    r"(?:[:.]?(?P<second>[0-5]\d)(?:[.,](?P<tenth>\d)\d*)?)?|h|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|uur|h)? ?"
    r"(?:(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?(?: [a-z]{3,4})?"
    rf"|\(?(?P<zone>{'|'.join(_ZONES)})\)?)?(?:\[[\w/]+\])?",
    re.IGNORECASE | re.ASCII,
)
_RANGE = re.compile(r"(.*?:\d\d.*?)(?: +(?:-|–|to|bis|tot|à|a) +|–|/(?=\d{4}-))(.*:\d\d.*)")
_TIGHT_RANGE = re.compile(r"((?:.* )?\d\d?:\d\d) ?- ?(\d\d?:\d\d)")
_HOUR_RANGE = re.compile(r"(\d\d?) ?[-–] ?(\d\d?) ?h?")

Day = tuple[str, str, str]  # the three numbers of a date, in the order written


class Stamp(NamedTuple):
    day: Day | None
    clock: int | None  # seconds since midnight
    offset: int = NO_OFFSET


@dataclass(frozen=True, eq=False)
class Stamps:
    """One entry for each row. `wall` counts seconds from 1970, or from midnight if not `dated`."""

    wall: IntArray
    offset: Codes
    valid: BoolArray
    dated: bool
    latest_clock: int  # 24:00 and 25:00 mark the end of an interval


@lru_cache(maxsize=1 << 16)
def parse_stamp(text: str, numeric: bool = False) -> Stamp | None:
    """`numeric` allows forms that are also numbers: Unix time, a spreadsheet's days, 0.15."""
    if len(text) > 80:
        return None
    text = " ".join(text.split())
    if found := _DATE.match(text):
        rest = text[found.end() :]
    elif ":" in text[:3] and (found := _DATE.search(text, 4)) and found.end() == len(text):
        rest = text[: found.start(found.lastindex - 2 if found.lastindex else 0)].rstrip(" ,")
    else:
        timed = numeric or re.search("[:hH]|[mM]$", text)
        return (_serial(text) if numeric else None) or (_clock(text) if timed else None)
    day = _day(tuple(part for part in found.groups() if part))
    if not day or not rest:
        return day and Stamp(day, None)
    clock = _clock(re.sub(r"^(?:[T ,_:;-]|at|um|kl\.?|klo)+", "", rest))
    return clock and Stamp(day, clock.clock, clock.offset)


def split_range(text: str) -> tuple[str, str] | None:
    """The two ends of `00:00 - 00:15`. The form `00:00-05:00` may also be a time and offset."""
    if len(text) > 80:
        return None
    text = " ".join(text.split())
    if found := _RANGE.fullmatch(text) or _TIGHT_RANGE.fullmatch(text):
        return found[1], found[2]
    found = _HOUR_RANGE.fullmatch(text)
    return (f"{found[1]}:00", f"{found[2]}:00") if found else None


def read_stamps(table: Table, column: int, context: Context, serial: bool = True) -> Stamps:
    """`serial` says that the dates follow one another, which may show their order."""
    cells = table.columns[column]
    stamps = [parse_stamp(text, numeric=True) for text in cells.texts]
    written: dict[Day, int] = {}
    for index, stamp in enumerate(stamps):
        if stamp and stamp.day:
            written.setdefault(stamp.day, index)
    order = _date_order(table, column, written, context, serial)
    days = {day: _day_number(day, order) for day in written}
    wall, offset, valid = [], [], []
    for stamp in stamps:
        number = days.get(stamp.day) if stamp and stamp.day else None
        valid.append(stamp is not None and (number is not None or not days))
        wall.append((number or 0) * DAY + (stamp.clock or 0) if stamp else 0)
        offset.append(stamp.offset if stamp else NO_OFFSET)
    return Stamps(
        np.array(wall, np.int64)[cells.codes],
        np.array(offset, np.int32)[cells.codes],
        np.array(valid, bool)[cells.codes],
        bool(days),
        max((stamp.clock or 0 for stamp in stamps if stamp), default=0),
    )


@lru_cache(maxsize=4096)
def _day(parts: tuple[str, ...]) -> Day | None:
    first, second, third = parts
    if first.isdigit() and second.isdigit():
        return first, second, third
    name, number = (second, first) if first.isdigit() else (first, second)
    # From the end, because Finnish "marraskuu" is not March.
    month = next((m for m in range(12, 0, -1) if _MONTHS[m - 1].are(name)), None)
    return (third if len(third) == 4 else "20" + third, str(month), number) if month else None


@lru_cache(maxsize=4096)
def _clock(text: str) -> Stamp | None:
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hour = int(found["hour"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    seconds = hour * HOUR + int(found["minute"] or 0) * 60 + int(found["second"] or 0)
    offset = _ZONES[found["zone"].lower()] * HOUR if found["zone"] else NO_OFFSET
    if found["sign"]:
        offset = int(found["sign"] + "1") * (
            int(found["hours"]) * HOUR + int(found["minutes"] or 0) * 60
        )
    seconds += found["tenth"] == "9"  # spreadsheets write 00:14:59.999 for a quarter past
    return Stamp(None, seconds, offset) if seconds <= 25 * HOUR else None


def _serial(text: str) -> Stamp | None:
    if re.fullmatch(r"[1-3][0-9]{9}([0-9]{3}|\.[0-9]+)?", text):
        epoch, seconds, offset = _EPOCH, int(text[:10]), 0
    elif re.fullmatch(r"[3-6][0-9]{4}([.,][0-9]+)?", text):
        # To the minute: few programs write enough decimals for seconds.
        seconds = round(Decimal(text.replace(",", ".")) * 1440) * 60
        epoch, offset = _SPREADSHEET_EPOCH, NO_OFFSET
    else:
        return None
    day = epoch + timedelta(seconds=seconds)
    return Stamp((str(day.year), str(day.month), str(day.day)), seconds % DAY, offset)


def _day_number(day: Day, order: str) -> int | None:
    order = "ymd" if len(day[0]) == 4 else order
    year, month, number = (day[order.index(part)] for part in "ymd")
    try:
        moment = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(number))
    except ValueError:
        return None
    return (moment - _EPOCH).days if limits.FIRST_YEAR <= moment.year <= limits.LAST_YEAR else None


def _date_order(
    table: Table, column: int, written: dict[Day, int], context: Context, serial: bool
) -> str:
    days = [day for day in written if len(day[0]) < 4]
    if not days or context.hints.date_order:
        return context.hints.date_order or "ymd"
    if stated := re.search(r"\b(?:dd mm|tt mm|jj mm|(mm dd))\b", fold(table.headers[column])):
        return "mdy" if stated[1] else "dmy"
    readings = {order: [_day_number(day, order) for day in days] for order in ("dmy", "mdy", "ymd")}
    fewest = min(numbers.count(None) for numbers in readings.values())
    possible = {
        order: [number for number in numbers if number is not None]
        for order, numbers in readings.items()
        if numbers.count(None) == fewest
    }
    text = table.columns[column].texts[written[days[0]]]
    if re.match(r"\D*\d+\. ?\d+\.", text) and "dmy" in possible:
        return "dmy"  # nobody puts the month first with dots
    unbroken = [o for o, n in possible.items() if len(n) > 1 and max(n) - min(n) < 2 * len(n)]
    if "ymd" not in unbroken and len(possible) > 1:
        possible.pop("ymd", None)
    if len({tuple(numbers) for numbers in possible.values()}) == 1:
        return next(iter(possible))
    if serial and len(unbroken) == 1:
        context.warn(
            f"{table.name}: dates such as {text!r} are read as {unbroken[0]}, the one order in"
            " which the days follow each other; --date-order overrides this"
        )
        return unbroken[0]
    row = int((table.columns[column].codes == written[days[0]]).argmax())
    cure = "day and month cannot be told apart, so give --date-order dmy or mdy"
    raise InputError(table.fault(row, column, cure))
