"""Tables that are arranged by day, as tables with a row for each time."""

import re
from dataclasses import replace

import numpy as np

from peerwatt.meters.context import Context
from peerwatt.meters.tables.dates import parse_stamp, split_range
from peerwatt.meters.tables.numbers import looks_numeric
from peerwatt.meters.tables.table import Column, Table
from peerwatt.meters.tables.time_columns import HOUR_NUMBER, is_time_header
from peerwatt.meters.tables.words import fold

_FEWEST_TIME_HEADERS = 12
_MOST_KEY_COLUMNS = 12
_UNIT = re.compile(r"[(\[]?(?<![a-z])([km]?wh|[km]w)(?![a-z])[)\]]?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:[a-z]+ ){0,2}?(\d{1,3})(?: h)?")
_TWELVE_HOUR = re.compile(r"(\d\d?) ?[ap]m\b", re.IGNORECASE)


def unfold_days(table: Table, context: Context) -> tuple[Table, int | None]:
    """Turn a row for each day, with a column for each time, into a row for each time."""
    title, labels = _time_headers(table.headers)
    samples = (text for cells in table.columns[:_MOST_KEY_COLUMNS] for text in cells.sample(5))
    if not labels or (title != "time" and any(_has_time_of_day(text) for text in samples)):
        return table, None
    context.note(table.name, f"one row for each day, in {len(labels)} columns")
    keys = [c for c in range(len(table.columns)) if c not in labels]
    keys = [c for c in keys if not min(labels) < c < max(labels)][:_MOST_KEY_COLUMNS]
    cells = [table.columns[column] for column in labels]
    bases = np.cumsum([0, *(len(column.texts) for column in cells)], dtype=np.int32)
    values = Column(
        [text for column in cells for text in column.texts],
        (np.stack([column.codes for column in cells], axis=1) + bases[:-1]).ravel(),
    )
    clocks = Column(
        list(labels.values()), np.tile(np.arange(len(cells), dtype=np.int32), len(table))
    )
    repeated = [
        Column(table.columns[c].texts, table.columns[c].codes.repeat(len(cells))) for c in keys
    ]
    said = _shared_words([table.headers[column] for column in labels])
    unfolded = replace(
        table,
        columns=[*repeated, clocks, values],
        headers=(*(table.headers[c] for c in keys), title, " ".join(["value", *said])),
        lines=table.lines.repeat(len(cells)),
    )
    # The columns of the 25th hour are blank on every other day.
    filled = values.test(bool).reshape(len(table), len(cells))
    spare = (filled.mean(axis=0) <= 0.5) & (len(cells) % 24 != 0)
    return unfolded.take((filled | ~spare).ravel()), len(keys) + 1


def date_each_row(table: Table) -> Table:
    """Where a date has a row of its own above the times of that day, join it to each of them."""
    cells = table.columns[0]
    day, time = (parse_stamp(cells[0]), parse_stamp(cells[1])) if len(table) > 1 else (None, None)
    if not (day and day.clock is None and time and not time.day):
        return table
    dated = cells.test(lambda text: (stamp := parse_stamp(text)) and stamp.day)
    valued = np.any([column.test(looks_numeric) for column in table.columns[1:]], axis=0)
    above = np.maximum.accumulate(np.where(dated, np.arange(len(table)), 0))
    texts = [f"{cells[day]} {cells[row]}" for row, day in enumerate(above.tolist())]
    joined = Column(texts, np.arange(len(table), dtype=np.int32))
    return replace(table, columns=[joined, *table.columns[1:]]).take(~dated | valued)


def _shared_words(headers: list[str]) -> list[str]:
    """What the headers say besides the time, such as the unit."""
    words = [fold(header).split() for header in headers]
    shared = [word for word in words[0] if word.isalpha() and all(word in own for own in words)]
    return [word for word in shared if not (is_time_header(word) or HOUR_NUMBER.are(word))]


def _has_time_of_day(text: str) -> bool:
    stamp = parse_stamp(text)
    return bool(stamp and stamp.clock)


def _time_headers(headers: tuple[str, ...]) -> tuple[str, dict[int, str]]:
    """The columns that are named after a time of day, or numbered through the day."""
    bare = {c: _UNIT.sub("", header).strip(" _") for c, header in enumerate(headers)}
    clocks = {
        column: text
        for column, text in bare.items()
        if ":" in text
        and (stamp := parse_stamp((split_range(text) or (text,))[0]))
        and not stamp.day
    }
    if len(clocks) >= _FEWEST_TIME_HEADERS:
        first, last = (parse_stamp(clocks[end(clocks)]) for end in (min, max))
        if first and last and first.clock and last.clock == 0:
            clocks[max(clocks)] = "24:00"
        return "time", clocks
    ranges = {c: text for c, text in bare.items() if split_range(text)}
    if len(ranges) >= 23:
        return "hour", ranges
    hours = {c: int(found[1]) for c, text in bare.items() if (found := _TWELVE_HOUR.match(text))}
    if [hour % 12 for hour in hours.values()] in ([*range(12)] * 2, [*range(1, 12), 0] * 2):
        first_hour = hours[min(hours)] % 12  # portals disagree on whether noon is 12 am or 12 pm
        return "hour", {column: str(first_hour + index) for index, column in enumerate(hours)}
    numbers = {
        c: found[1] for c, text in bare.items() if (found := _NUMBERED.fullmatch(fold(text)))
    }
    counted = [int(number) for number in numbers.values()]
    in_order = counted[:1] in ([0], [1]) and counted == list(range(counted[0], counted[-1] + 1))
    if in_order and len(counted) in (24, 25, 48, 50, 96, 100):
        return "period", numbers
    return "", {}
