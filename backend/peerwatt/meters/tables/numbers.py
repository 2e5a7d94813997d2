"""Decimal text to exact integers, a column at a time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.errors import InputError
from peerwatt.meters.tables.packed import BLOCK, WIDTH, PackedTexts
from peerwatt.meters.tables.table import Column, Rows, Table

_DIGITS = 12  # kept on each side of the decimal mark
_PADDING = 10 ** np.arange(_DIGITS, -1, -1, dtype=np.int64)
_ALL = slice(None)
_MARKS = {"point": ".", "comma": ","}
_NO_VALUE = re.compile(
    r"[-–—?.]*|#?n[/.]?[ad]\.?|nan|null|none|nil|k\.? ?a\.?|unknown|unavailable|missing|no data"
    r"|keine (daten|werte).*|brak( danych)?|#nv",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥₹৳]?) ?(?P<late_sign>-?)"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)(?:e(?P<exponent>[-+]?\d{1,3}))?"
    r" ?(?P<unit>[km]?wh?|%|(?:[$€£¥₹৳]|eur|usd|gbp|chf|aud)(?:/kwh)?)?",
    re.IGNORECASE | re.ASCII,
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_TYPOGRAPHY = str.maketrans("\xa0\u202f\u2009’−–", "   '--") | {
    code + 0xFEE0: code
    for code in b"0123456789.,-"  # full-width forms
}


@dataclass(eq=False)
class Numbers:
    """A column of numbers. The private arrays have an entry for each text of the column."""

    column: Column
    unit: str  # written in the cells themselves, such as "kwh" or "%"
    _whole: IntArray
    _fraction: IntArray
    _negative: BoolArray
    _blank: BoolArray
    _unreadable: BoolArray
    _scaled: dict[int, IntArray] = field(default_factory=dict)

    def blank(self, rows: Rows = _ALL) -> BoolArray:
        return self._blank.take(self.column.codes[rows])

    def unreadable(self, rows: Rows = _ALL) -> BoolArray:
        return self._unreadable.take(self.column.codes[rows])

    def scaled(self, places: int = 6, rows: Rows = _ALL) -> IntArray:
        """Each number times 10**places, halves to even. Huge numbers stop at 10**18."""
        if places not in self._scaled:
            part, rest = np.divmod(self._fraction, 10 ** (_DIGITS - places))
            size = np.minimum(self._whole, 10 ** (18 - places)) * 10**places + part
            size += 2 * rest + size % 2 > 10 ** (_DIGITS - places)
            self._scaled[places] = np.where(self._negative, -size, size)
        return self._scaled[places].take(self.column.codes[rows])


def looks_numeric(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.translate(_TYPOGRAPHY)))


def looks_blank(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(text))


def is_numeric(column: Column) -> bool:
    """Whether at least half of a column's values are numbers."""
    sample = [text for text in column.sample() if not looks_blank(text)]
    return sum(map(looks_numeric, sample)) * 2 >= len(sample)


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[Numbers]:
    """Read columns together, since one may show whether 1,234 in another is over a thousand."""
    scans = [_Scan(table.columns[column]) for column in columns]
    for mark in ".,":
        for scan, column in zip(scans, columns, strict=True):
            doubtful = scan.doubtful & (scan.mark == ord(mark))
            if not doubtful.any():
                continue
            is_decimal = _MARKS[decimal] == mark if decimal else _is_decimal(mark, scans, table)
            if is_decimal is None:
                row = int(doubtful[scan.column.codes].argmax())
                cure = f"{mark!r} may mark decimals or thousands, so give --decimal point or comma"
                raise InputError(table.fault(row, column, cure))
            if not is_decimal:
                scan.read_as_thousands(doubtful)
    return [scan.numbers() for scan in scans]


def _is_decimal(mark: str, scans: list["_Scan"], table: Table) -> bool | None:
    decimals = {found for scan in scans for found in scan.decimal_marks()}
    groups = {found for scan in scans for found in scan.group_marks}
    if mark in decimals or mark in groups:
        return None if mark in decimals and mark in groups else mark in decimals
    if decimals or groups:
        return True if groups else None
    if table.separator == ";":
        hundreds = any(((scan.mark == 0) & (scan.whole >= 100)).any() for scan in scans)
        return True if mark == "," and not hundreds else None
    return True if mark == "." else None


class _Scan:
    """Reads all texts as if their one mark were the decimal mark."""

    def __init__(self, column: Column) -> None:
        size = len(column.texts)
        self.column = column
        self.whole, self.fraction = np.zeros((2, size), np.int64)
        self.mark = np.zeros(size, np.uint8)
        self.negative, self.doubtful, self.blank, self.unreadable = np.zeros((4, size), bool)
        self.group_marks: set[str] = set()
        self.unit = ""
        texts = column.texts
        listed = texts.listed if isinstance(texts, PackedTexts) else texts
        for start in range(0, len(listed), BLOCK):
            self._scan_texts(
                slice(start, min(start + BLOCK, len(listed))), listed[start : start + BLOCK]
            )
        if isinstance(texts, PackedTexts):
            for start in range(len(listed), size, BLOCK):
                block = texts.packed[start - len(listed) :][:BLOCK]
                grid = block.view(np.uint8).reshape(len(block), -1)
                self._scan(slice(start, start + len(block)), grid, np.count_nonzero(grid, axis=1))
        odd = np.flatnonzero(self.unreadable & ~self.blank)
        for start in range(0, len(odd), BLOCK):
            at = odd[start : start + BLOCK]
            plain = [self._plain(index) for index in at.tolist()]
            self._scan_texts(at, plain)
            self.blank[at] = [looks_blank(texts[index]) for index in at.tolist()]
        self.unreadable &= ~self.blank

    def decimal_marks(self) -> set[str]:
        sure = self.mark[~self.doubtful & ~self.unreadable]
        return {mark for mark in ".," if (sure == ord(mark)).any()}

    def read_as_thousands(self, which: BoolArray) -> None:
        self.whole[which] = self.whole[which] * 1000 + self.fraction[which] // 10 ** (_DIGITS - 3)
        self.fraction[which] = 0

    def numbers(self) -> Numbers:
        self.whole[self.unreadable | self.blank] = self.fraction[self.unreadable | self.blank] = 0
        parts = self.whole, self.fraction, self.negative, self.blank, self.unreadable
        return Numbers(self.column, self.unit, *parts)

    def _scan_texts(self, at: Rows, texts: Sequence[str]) -> None:
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        width = int(np.clip(lengths.max(), 2, WIDTH))
        grid = np.array(texts, f"U{width}").view(np.int32).reshape(len(texts), width)
        self._scan(at, np.minimum(grid, 127).astype(np.uint8), lengths)

    def _scan(self, at: Rows, grid: NDArray[np.uint8], lengths: IntArray) -> None:
        """Read texts of the form -123.456, one character position at a time."""
        grid = grid.T.copy()
        negative = grid[0] == ord("-")
        whole, fraction = np.zeros((2, len(lengths)), np.int64)
        before, after, mark = np.zeros((3, len(lengths)), np.uint8)
        for chars in grid:
            digit = chars - np.uint8(ord("0"))  # wraps round for what comes before "0"
            left, right = (digit <= 9) & (mark == 0), (digit <= 9) & (mark != 0)
            for number, takes in ((whole, left), (fraction, right & (after < _DIGITS))):
                if takes.any():
                    number *= takes * np.uint8(9) + np.uint8(1)
                    number += digit * takes
            before += left
            after += right
            mark = np.where((chars == ord(".")) | (chars == ord(",")), chars, mark)
        digits = before + after
        plain = (digits + negative + (mark != 0) == lengths) & (digits > 0) & (before <= _DIGITS)
        self.whole[at], self.negative[at], self.mark[at] = whole, negative, mark
        self.fraction[at] = fraction * _PADDING[np.minimum(after, _DIGITS)]
        self.doubtful[at] = plain & (after == 3) & (before <= 3) & (whole > 0)
        self.unreadable[at], self.blank[at] = ~plain, lengths == 0

    def _plain(self, index: int) -> str:
        """Rewrite a dressed-up number for `_scan`. Anything else becomes empty."""
        text = self.column.texts[index].translate(_TYPOGRAPHY)
        number = _NUMBER.fullmatch(text) if len(text) < 200 else None
        if not number:
            return ""
        unit = (number["unit"] or number["currency"]).lower()
        self.unit = self.unit or unit
        digits = re.sub("[ ']", "", number["digits"])
        if len(re.findall("[.,]", digits)) > 1:
            if not (grouped := _GROUPED.fullmatch(digits)):
                return ""
            self.group_marks.add(grouped[1])
            digits = digits.replace(grouped[1], "")
        if number["exponent"]:
            mark = "," if "," in digits else "."
            value = Decimal(digits.replace(",", ".")).scaleb(int(number["exponent"]))
            digits = f"{value:.{_DIGITS}f}".replace(".", mark).removesuffix(mark + "0" * _DIGITS)
        sign = "-" if "-" in number["sign"] + number["late_sign"] else ""
        return (sign + digits)[:WIDTH] if unit in ("", self.unit) else ""
