"""A table of text, held by column so that a text which repeats is parsed once."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, count

import numpy as np
from numpy.typing import NDArray

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.errors import InputError
from peerwatt.meters import limits
from peerwatt.meters.tables.packed import Packed, PackedTexts, pack_numbers

Codes = NDArray[np.int32]
Rows = IntArray | BoolArray | slice

_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\u200b\ufeff\x1a"
_LISTED_TEXTS = 20_000  # beyond this, numbers are cheaper to parse than to look up


class UnknownLayoutError(InputError):
    """A table that is not what was sought. Another sheet of the same file may be."""


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `texts[codes[i]]`. A text may be listed more than once."""

    texts: Sequence[str]
    codes: Codes

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def take(self, rows: Rows) -> "Column":
        codes = self.codes[rows]
        used = np.zeros(len(self.texts), bool)
        used[codes] = True
        texts: Sequence[str]
        if isinstance(self.texts, PackedTexts):
            texts = self.texts.select(used)
        else:
            texts = list(compress(self.texts, used.tolist()))
        return Column(texts, (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def map(self, change: Callable[[str], str]) -> "Column":
        """The column of changed texts, each listed once."""
        index: dict[str, int] = {}
        codes = [index.setdefault(change(text), len(index)) for text in self.texts]
        return Column(list(index), np.array(codes, np.int32)[self.codes])

    def labels(self) -> "Column":
        """The column as names: equal names get equal codes, however their accents are stored."""
        return self.map(lambda text: unicodedata.normalize("NFC", text))

    def test(self, condition: Callable[[str], object]) -> BoolArray:
        return np.array([bool(condition(text)) for text in self.texts], bool)[self.codes]

    def sample(self, size: int = 60) -> list[str]:
        """Some of the texts that are not blank, from all over the column."""
        step = max(len(self.texts) // size, 1)
        return [text for at in range(0, len(self.texts), step) if (text := self.texts[at])]


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # the file, and the sheet if it has any
    columns: list[Column]
    lines: Codes  # each row's number in the file
    separator: str = ""
    sheet: str = ""
    headers: tuple[str, ...] = ()
    encoding: str = ""  # of a text file

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def head(self, size: int) -> list[list[str]]:
        return [self.row(row) for row in range(min(size, len(self)))]

    def take(self, rows: Rows) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}"

    def title(self, column: int) -> str:
        return (self.headers[column] if self.headers else "") or f"column {column + 1}"

    def titles(self, columns: Iterable[int] | None = None) -> str:
        """The first few, for a message."""
        listed = range(len(self.columns)) if columns is None else list(columns)
        return ", ".join(repr(self.title(column)) for column in listed[:8])

    def fault(self, row: int, column: int, cure: str) -> str:
        text = self.columns[column][row]
        shown = repr(text[:60]) if text else "empty"
        return f"{self.where(row)}: {self.title(column)} is {shown}; {cure}"

    def refuse(self, wrong: BoolArray, column: int, cure: str) -> None:
        """Raise for the first wrong row, if there is one."""
        if wrong.any():
            raise InputError(self.fault(int(wrong.argmax()), column, cure))

    def under(self, header: int, headers: Sequence[str], first: int) -> "Table":
        """The rows from `first` on, without later copies of the row `header`."""
        keep = np.arange(len(self)) >= first
        if header >= 0:
            column = next(column for column in self.columns if column[header])
            for row in np.flatnonzero(column.test(column[header].__eq__) & keep).tolist():
                keep[row] = self.row(row) != self.row(header)
        return replace(self.take(keep), headers=tuple(headers))


class TableBuilder:
    """Collects a table, a block of rows at a time. Blank rows are left out."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._rows = 0
        self._columns: list[_ColumnBuilder] = []

    def add_rows(self, rows: Sequence[Sequence[str]]) -> None:
        width = max(map(len, rows), default=0)
        self._check_size(len(rows), width)
        padded = (row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows)
        self.add_columns(list(zip(*padded, strict=True)), len(rows))

    def add_columns(self, cells: Sequence[Sequence[str]], rows: int) -> None:
        self._check_size(rows, len(cells))
        self._columns += [_ColumnBuilder(self._rows) for _ in cells[len(self._columns) :]]
        for index, column in enumerate(self._columns):
            column.add(cells[index] if index < len(cells) else [""] * rows)
        self._rows += rows

    def finish(self, separator: str = "", sheet: str = "") -> Table:
        columns = [self._columns.pop(0).finish() for _ in range(len(self._columns))]
        filled = np.zeros(self._rows, bool)
        for column in columns:
            if not filled.all():
                filled |= column.test(bool)
        lines = np.arange(1, self._rows + 1, dtype=np.int32)
        table = Table(self._name, columns, lines, separator, sheet)
        return table if filled.all() else table.take(filled)

    def _check_size(self, more_rows: int, width: int) -> None:
        check_shape(self._name, self._rows + more_rows, max(width, len(self._columns)))


def check_shape(name: str, rows: int, columns: int, max_cells: int | None = None) -> None:
    for size, limit, what in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, max_cells or limits.MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(f"{name} is over the limit of {limit:,} {what}; split it into parts")


def group_rows(keys: Sequence[Column], size: int) -> list[IntArray]:
    """The rows of each combination of codes, in their order in the file."""
    key = np.zeros(size, np.int64)
    for column in keys:
        key = key * len(column.texts) + column.codes
    # NumPy sorts 16-bit keys by radix, which is several times faster.
    order = np.argsort(key.astype(np.uint16) if key.max(initial=0) < 2**16 else key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if size else []


class _ColumnBuilder:
    """Lists each text once, until so many numbers differ that looking them up no longer pays."""

    def __init__(self, blank_rows: int) -> None:
        self._index: dict[str, int] = defaultdict(count().__next__)
        self._codes = [np.full(blank_rows, self._index[""] if blank_rows else 0, np.int32)]
        self._unlisted: list[Packed] = []
        self._size = 0

    def add(self, cells: Sequence[str]) -> None:
        packed = pack_numbers(cells) if len(self._index) > _LISTED_TEXTS else None
        if packed is None:
            codes = np.fromiter(map(self._index.__getitem__, cells), np.int32, len(cells))
        else:  # counted down from -1 for now, since more texts may yet be listed
            codes = ~np.arange(self._size, self._size + len(cells), dtype=np.int32)
            self._unlisted.append(packed)
            self._size += len(cells)
        self._codes.append(codes)

    def finish(self) -> Column:
        listed = [_unguard(text.strip(_PADDING)) for text in self._index]
        codes = np.concatenate(self._codes)
        if not self._unlisted:
            return Column(listed, codes)
        codes = np.where(codes < 0, len(listed) + ~codes, codes)
        return Column(PackedTexts(listed, np.concatenate(self._unlisted)), codes)


def _unguard(text: str) -> str:
    """Portals write ="0123" or '0123 to keep a spreadsheet from turning an id into a number."""
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text[:1] in "'=" and text[1:].isdigit() else text
