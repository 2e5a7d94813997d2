"""Millions of numbers as text, in a few bytes each instead of a Python object each."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import overload

import numpy as np
from numpy.typing import NDArray

from peerwatt.core.arithmetic import BoolArray

Packed = NDArray[np.bytes_]

WIDTH = 26
BLOCK = 1 << 14
_NUMBERS = re.compile(r"[-+0-9.,eE]*")


class PackedTexts(Sequence[str]):
    """Some ordinary texts, followed by packed ones."""

    def __init__(self, listed: list[str], packed: Packed) -> None:
        self.listed, self.packed = listed, packed

    def __len__(self) -> int:
        return len(self.listed) + len(self.packed)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...
    def __getitem__(self, at: int | slice) -> str | list[str]:
        index = range(len(self))[at]
        if isinstance(index, range):
            return [self[one] for one in index]
        if index < len(self.listed):
            return self.listed[index]
        return bytes(self.packed[index - len(self.listed)]).decode()

    def __iter__(self) -> Iterator[str]:
        yield from self.listed
        for start in range(0, len(self.packed), BLOCK):
            yield from map(bytes.decode, self.packed[start : start + BLOCK].tolist())

    def select(self, wanted: BoolArray) -> "PackedTexts":
        listed = list(compress(self.listed, wanted[: len(self.listed)].tolist()))
        return PackedTexts(listed, self.packed[wanted[len(self.listed) :]])


def pack_numbers(cells: Sequence[str]) -> Packed | None:
    """The cells as one array, if all are short and made of what numbers are made of."""
    if cells[0].startswith(" "):
        cells = [cell.strip(" ") for cell in cells]
    width = max(map(len, cells))
    if width > WIDTH or not _NUMBERS.fullmatch("".join(cells)):
        return None
    return np.array(cells, f"S{max(width, 2)}")
