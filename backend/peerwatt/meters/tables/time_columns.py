"""Which columns give the time, and what they give when put together."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from peerwatt.meters.tables.dates import NO_OFFSET, parse_stamp, split_range
from peerwatt.meters.tables.numbers import looks_numeric
from peerwatt.meters.tables.table import Column, Table, group_rows
from peerwatt.meters.tables.words import Words, fold

TIME = Words(
    """time* date* day dt ts when period* interval* slot* epoch unix utc local last_changed *datum
    *zeit *zeitpunkt zeitstempel zeitraum tag tijd* *tijd horodat* heure* jour fecha* hora* dia data
    ora orario giorno dato tid tids* *tid *aika* pvm paiva* klo czas* godz* okres cas den mtu"""
)
START = Words(
    """start* from begin* von ab *beginn van vanaf debut desde inicio inizio dalle dal fra fran
    alku* algus* od poczat* zacatek"""
)
END = Words(
    """end ending endtime until to stop bis ende *ende end(zeit|datum|uhrzeit)* tot eind* fin hasta
    fim final fine alle til till ^au(_date|_heure)?$ slut* loppu* konec koniec (?<=data.)do
    (?<=czas.)do (?<=cas.)do ^do$ he"""
)
HOUR_NUMBER = Words("hour* hr he h stunde uur heure hora ora timme time tunti godz* hodina")
_PERIOD_NUMBER = Words(
    "period* interval* slot quarter* viertelstunde kwartier quarto cuarto* sp ptu qh q"
)
_DURATION = Words(
    """duration length dauer duur duree duracion duracao durata pas resolution resoluutio
    opplosning oplosning upplosning auflosung"""
)
_NOT_THE_READING = Words(
    "creat* updat* modifi* publish* export* download* erstell* bill* receiv* insert* install*"
)
_DATE_PARTS = (
    Words("year jahr jaar annee ano anno ar vuosi rok"),
    Words("month monat maand mois mes mese maned manad kuukausi miesiac mesic"),
    Words("day tag dag jour dia giorno paiva dzien den"),
)
_MINUTE = Words("minute minuto minuut minut minuta min")
_AROUND_TIME = Words(
    """of the de du del no nr number nummer id index settlement trading market delivery read reading
    odczytu lectura lettura leitura gmt cet s ms sec* milli* stamp [ymdh]+ [0-9]+"""
)
_SINCE_EPOCH = Words("timestamp epoch unix")
_IN_UTC = Words("utc gmt")

Kind = Literal["moment", "date", "clock", "number"]


@dataclass(frozen=True)
class TimeColumns:
    """Indices of columns. A time is a moment, or a date with a clock or an interval's number."""

    main: int
    clock: int | None = None
    number: int | None = None
    end: int | None = None
    end_clock: int | None = None
    duration: int | None = None
    at_end: bool | None = None  # what the headers say of the main time
    in_utc: bool = False
    used: frozenset[int] = frozenset()


def find_time_columns(
    table: Table, roles: dict[int, str] | None = None
) -> tuple[Table, TimeColumns | None]:
    """The table comes back with ranges split in two, and separate date parts joined."""
    roles = roles or {}
    table, replaced = _join_parts(_split_ranges(table))
    free = [c for c in range(len(table.columns)) if roles.get(c, "start") in ("start", "end")]
    timed = [c for c in free if c not in replaced and not _DURATION.find(table.headers[c])]
    kinds = _kinds(table, timed, roles)
    used = frozenset(kinds) | replaced

    def is_end(column: int) -> bool:
        header = table.headers[column]
        named = bool(END.find(header)) and not START.find(header)
        return roles[column] == "end" if column in roles else named

    def pick(wanted: tuple[Kind, ...], end: bool) -> int | None:
        found = [c for c, kind in kinds.items() if kind in wanted and is_end(c) == end]
        return min(found, key=lambda c: (c not in roles, *_rank(table, c, kinds[c])), default=None)

    start, end = pick(("moment", "date"), False), pick(("moment", "date"), True)
    clock, end_clock = pick(("clock",), False), pick(("clock",), True)
    main = end if start is None else start
    if main is None:
        return table, None
    header = table.headers[main]
    duration = next((c for c in free if _DURATION.find(table.headers[c]) and c not in used), None)
    in_utc = any(_is_utc(table.headers[c]) for c in (main, clock) if c is not None)
    found = TimeColumns(main, duration=duration, in_utc=in_utc, used=used | {duration or main})
    if kinds[main] == "date" and clock is None and end_clock is not None:
        return table, replace(found, clock=end_clock, at_end=True)
    if kinds[main] == "date" and clock is None:
        number = pick(("number",), False)
        found = replace(found, number=pick(("number",), True) if number is None else number)
    if start is None:
        return table, replace(found, at_end=True, clock=clock if kinds[main] == "date" else None)
    if kinds[main] == "date" and clock is not None:
        found, header = replace(found, clock=clock), f"{header} {table.headers[clock]}"
    if end is not None and len(table.columns[end].texts) * 3 < len(table.columns[main].texts):
        end = None  # the end of the whole export, repeated on each row
    if end is not None and kinds[end] == "date" and end_clock is None and found.clock is not None:
        end = None  # a day cannot end an interval within the day
    said = START.find(header) or main in roles or end is not None or end_clock is not None
    return table, replace(found, end=end, end_clock=end_clock, at_end=False if said else None)


def _is_utc(header: str) -> bool:
    return bool(_IN_UTC.find(header)) and not re.search(r"[+-] ?\d", header)


def _rank(table: Table, column: int, kind: Kind) -> tuple[bool, ...]:
    header, cells = table.headers[column], table.columns[column]
    stamp = parse_stamp(cells.sample()[0], numeric=True)
    exact = _is_utc(header) or (stamp is not None and stamp.offset != NO_OFFSET)
    return bool(_NOT_THE_READING.find(header)), len(cells.texts) == 1, kind != "moment", not exact


def _kinds(table: Table, columns: list[int], roles: dict[int, str]) -> dict[int, Kind]:
    """A number may be energy, so it is a time only under a clear header, and if one is lacking."""
    kinds = {c: kind for c in columns if (kind := _kind(table.columns[c], numeric=False))}
    written = set(kinds.values())
    for column in columns:
        header, cells = table.headers[column], table.columns[column]
        if column in kinds or not (column in roles or _says_only_time(header)):
            continue
        if _is_count(cells):
            if HOUR_NUMBER.find(header) or _PERIOD_NUMBER.find(header):
                kinds[column] = "number"
        elif kind := _kind(cells, numeric=True):
            given = {"moment", "clock"} if kind == "clock" else {"moment", "date"}
            if not written & given or column in roles or _SINCE_EPOCH.find(header):
                kinds[column] = kind
    return kinds


def _kind(cells: Column, numeric: bool) -> Kind | None:
    sample = cells.sample()
    texts = sample if numeric else [text for text in sample if not looks_numeric(text)]
    stamps = [stamp for text in texts if (stamp := parse_stamp(text, numeric))]
    if not stamps or len(stamps) * 2 < len(sample):
        return None
    if not any(stamp.day for stamp in stamps):
        return "clock"
    return "moment" if any(stamp.clock for stamp in stamps) else "date"


def _says_only_time(header: str) -> bool:
    known = (TIME, START, END, HOUR_NUMBER, _PERIOD_NUMBER, _AROUND_TIME)
    words = fold(header).split()
    return len(header) > 1 and all(any(k.are(word) for k in known) for word in words)


def is_time_header(header: str) -> bool:
    """Whether a header speaks of time and of nothing that is measured."""
    if re.search(r"(?i)wh|kw|usage|consum|value|import|export|grid|price|energ|\bid\b|_id", header):
        return False
    return bool(TIME.find(header) or START.find(header) or END.find(header))


def _is_count(cells: Column) -> bool:
    numbers = [text for text in cells.texts[:400] if text.isascii() and text.isdigit()]
    return len(numbers) * 2 > len(cells.texts[:400]) and all(len(text) <= 3 for text in numbers)


def _split_ranges(table: Table) -> Table:
    columns, headers = list(table.columns), list(table.headers)
    for index, cells in enumerate(table.columns):
        sample = cells.sample()
        ranges = [ends for text in sample if (ends := split_range(text))]
        if len(ranges) * 2 <= len(sample) or not all(map(parse_stamp, ranges[0])):
            continue
        if ":" not in sample[0] and not (
            TIME.find(headers[index]) or HOUR_NUMBER.find(headers[index])
        ):
            continue
        stamp = parse_stamp(sample[0])
        if stamp and stamp.day and len({end for _, end in ranges}) <= 2:
            continue  # an offset west of Greenwich
        columns[index] = cells.map(lambda text: (split_range(text) or (text, ""))[0])
        columns.append(cells.map(lambda text: (split_range(text) or (text, ""))[1]))
        headers[index] = "start UTC" if _is_utc(headers[index]) else "start"
        headers.append("end")
    return replace(table, columns=columns, headers=tuple(headers))


def date_parts(headers: list[str] | tuple[str, ...]) -> list[int]:
    """The columns of year, month and day, if a table has all three."""
    parts = [next((c for c, h in enumerate(headers) if w.are(h)), -1) for w in _DATE_PARTS]
    return parts if min(parts) >= 0 else []


def _join_parts(table: Table) -> tuple[Table, frozenset[int]]:
    parts = date_parts(table.headers)
    if parts:
        table = _with_joined(table, parts, "{}-{}-{}", "date")
    hour, minute = (
        next((c for c, header in enumerate(table.headers) if words.are(header)), None)
        for words in (HOUR_NUMBER, _MINUTE)
    )
    if hour is not None and minute is not None:
        table = _with_joined(table, [hour, minute], "{}:{:0>2}", "time")
        parts = [*parts, hour, minute]
    return table, frozenset(parts)


def _with_joined(table: Table, parts: list[int], form: str, header: str) -> Table:
    columns = [table.columns[part] for part in parts]
    texts, codes = [], np.zeros(len(table), np.int32)
    for code, rows in enumerate(group_rows(columns, len(table))):
        texts.append(form.format(*(column[rows[0]] for column in columns)))
        codes[rows] = code
    joined = Column(texts, codes)
    return replace(table, columns=[*table.columns, joined], headers=(*table.headers, header))
