"""Lines, prices and totals as the contracts read them. See `Runs`, `Prices` and `Totals` there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from peerwatt.chain.hashing import ZERO_HASH, keccak
from peerwatt.chain.typed_data import word
from peerwatt.core.arithmetic import BoolArray, IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import SYSTEM_ACCOUNTS, Lines
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_AMOUNT, MAX_ENERGY, MICRO

# An account's id on the chain is its number in `Lines` plus this.
FIRST_MEMBER = len(SYSTEM_ACCOUNTS)

_HEADER_BYTES = 8
# A run whose energies and amounts all fit leaves out the first two bytes of each.
_WIDE_BYTES, _NARROW_BYTES = 13, 9
_LEFT_OUT = [2, 3, 7, 8]
_NARROW = 128

Bytes = NDArray[np.uint8]


def _to_bytes(*fields: tuple[ArrayLike, int]) -> Bytes:
    """One row for each value: the fields side by side, big-endian, each of its own width."""
    columns = [np.asarray(v).astype(">i8").view(np.uint8).reshape(-1, 8) for v, _ in fields]
    return np.hstack([c[:, 8 - width :] for c, (_, width) in zip(columns, fields, strict=True)])


def _field(rows: Bytes, start: int, width: int, signed: bool = False) -> IntArray:
    padded = np.zeros((len(rows), 8), np.uint8)
    padded[:, :width] = rows[:, start : start + width]
    values = padded.view(">i8" if signed else ">u8")[:, 0] >> (64 - 8 * width)
    return np.asarray(values, dtype=np.int64)


def _find_runs(lines: Lines) -> tuple[BoolArray, BoolArray]:
    """For each line: whether it starts a run, and whether its payer is the anchor."""
    together = (lines.slot[1:] == lines.slot[:-1]) & (lines.kind[1:] == lines.kind[:-1])
    same_payer = together & (lines.payer[1:] == lines.payer[:-1])
    same_payee = together & (lines.payee[1:] == lines.payee[:-1])
    # A system account must be the anchor. Else the line before has first call, then the next.
    payer_shared = np.append(False, same_payer) | (
        np.append(same_payer, False) & ~np.append(False, same_payee)
    )
    anchor_pays = (lines.payee >= 0) & ((lines.payer < 0) | payer_shared)
    continues = (anchor_pays[1:] == anchor_pays[:-1]) & np.where(
        anchor_pays[1:], same_payer, same_payee
    )
    return np.append(True, ~continues), anchor_pays


def _fit_narrow(lines: Lines, first: IntArray) -> BoolArray:
    """For each run, given by its first line, whether all its values fit narrow entries."""
    fits = (lines.energy < 2**24) & (np.abs(lines.amount) < 2**31)
    return np.asarray(np.logical_and.reduceat(fits, first))


def _run_sizes(counts: IntArray, narrow: BoolArray) -> IntArray:
    return np.asarray(_HEADER_BYTES + counts * np.where(narrow, _NARROW_BYTES, _WIDE_BYTES))


def _header_mask(offsets: IntArray, size: int) -> BoolArray:
    mask = np.zeros(size, np.bool_)
    mask[offsets[:, None] + np.arange(_HEADER_BYTES)] = True
    return mask


def _entry_mask(counts: IntArray, narrow: BoolArray) -> BoolArray:
    """Which bytes of each wide entry are sent."""
    mask = np.ones((len(counts), _WIDE_BYTES), np.bool_)
    mask[:, _LEFT_OUT] = ~narrow[:, None]
    return np.repeat(mask, counts, axis=0)


def pack_lines(lines: Lines) -> bytes:
    """Pack lines in their order."""
    if not len(lines):
        return b""
    if lines.energy.max() > MAX_ENERGY or np.abs(lines.amount).max() > MAX_AMOUNT:
        raise InputError(
            f"a line holds over {MAX_ENERGY // MICRO:,} kWh or an amount over "
            f"{MAX_AMOUNT // MICRO:,}; check the units of energy and price"
        )
    starts_run, anchor_pays = _find_runs(lines)
    first = np.flatnonzero(starts_run)
    anchor = np.where(anchor_pays, lines.payer, lines.payee)[first] + FIRST_MEMBER
    other = np.where(anchor_pays, lines.payee, lines.payer) + FIRST_MEMBER
    counts, narrow = np.diff(first, append=len(lines)), _fit_narrow(lines, first)
    code = lines.kind[first] * 2 + anchor_pays[first] + narrow * _NARROW
    headers = _to_bytes((lines.slot[first], 3), (code, 1), (anchor, 2), (counts, 2))
    entries = _to_bytes((other, 2), (lines.energy, 5), (lines.amount, 6))

    sizes = _run_sizes(counts, narrow)
    packed = np.empty(sizes.sum(), np.uint8)
    is_header = _header_mask(np.cumsum(sizes) - sizes, len(packed))
    packed[is_header] = headers.ravel()
    packed[~is_header] = entries[_entry_mask(counts, narrow)]
    return packed.tobytes()


def unpack_lines(data: bytes) -> Lines:
    """The lines of packed bytes that a contract has accepted."""
    offsets, position = [], 0
    while position < len(data):
        offsets.append(position)
        step = _NARROW_BYTES if data[position + 3] & _NARROW else _WIDE_BYTES
        position += _HEADER_BYTES + step * (data[position + 6] << 8 | data[position + 7])
    packed = np.frombuffer(data, np.uint8)
    is_header = _header_mask(np.array(offsets, np.int64), len(packed))
    headers = packed[is_header].reshape(-1, _HEADER_BYTES)
    counts = _field(headers, 6, 2)
    sent = _entry_mask(counts, headers[:, 3] >= _NARROW)
    entries = np.zeros(sent.shape, np.uint8)
    entries[sent] = packed[~is_header]

    slot, code, anchor = (
        np.repeat(_field(headers, *at), counts) for at in ((0, 3), (3, 1), (4, 2))
    )
    other, amount = _field(entries, 0, 2), _field(entries, 7, 6, signed=True)
    return Lines.of(
        slot,
        np.where(code & 1, anchor, other) - FIRST_MEMBER,
        np.where(code & 1, other, anchor) - FIRST_MEMBER,
        _field(entries, 2, 5),
        np.where(code & _NARROW, amount.astype(np.int32), amount),
        code % _NARROW >> 1,
    )


def pack_prices(tariff: Tariff) -> bytes:
    local = np.zeros_like(tariff.buy) if tariff.local is None else tariff.local
    return _to_bytes((tariff.buy, 5), (tariff.sell, 5), (local, 5)).tobytes()


def unpack_prices(data: bytes) -> tuple[IntArray, IntArray, IntArray]:
    """The buy, sell and local prices."""
    rows = np.frombuffer(data, np.uint8).reshape(-1, 15)
    return _field(rows, 0, 5, True), _field(rows, 5, 5, True), _field(rows, 10, 5, True)


def add_totals(totals: bytes, lines: Lines, accounts: int) -> bytes:
    """`totals`, which may be empty, with these lines added."""
    entries = np.frombuffer(totals or bytes(8 * accounts), ">i8").astype(np.int64)
    entries += 2 * np.roll(lines.net_costs(accounts - FIRST_MEMBER), FIRST_MEMBER)
    entries[np.concatenate([lines.payer, lines.payee]) + FIRST_MEMBER] |= 1
    return entries.astype(">i8").tobytes()


@dataclass(frozen=True)
class Part:
    """All lines of a run of slots: what one `append` carries."""

    span: Span
    data: bytes

    @cached_property
    def hash(self) -> bytes:
        return keccak(word(self.span.first) + word(self.span.end) + keccak(self.data))


def parts_hash(parts: Sequence[Part]) -> bytes:
    return reduce(lambda chain, part: keccak(chain + part.hash), parts, ZERO_HASH)


def slot_sizes(lines: Lines, span: Span) -> tuple[IntArray, IntArray]:
    """The number of runs, and of packed bytes, in each slot."""
    runs, size = np.zeros((2, span.count), np.int64)
    if len(lines):
        first = np.flatnonzero(_find_runs(lines)[0])
        row, counts = lines.slot[first] - span.first, np.diff(first, append=len(lines))
        np.add.at(runs, row, 1)
        np.add.at(size, row, _run_sizes(counts, _fit_narrow(lines, first)))
    return runs, size
