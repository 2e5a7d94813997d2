"""A revision of a round, cut into the calls that send it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from peerwatt.chain.contracts import GAS_BUDGET, SIZE_BUDGET, Call, Contract
from peerwatt.chain.packing import (
    Part,
    add_totals,
    pack_lines,
    pack_prices,
    parts_hash,
    slot_sizes,
    unpack_lines,
)
from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import Kind, Lines
from peerwatt.core.tariff import Tariff

# The contract's limits. Only a slot that is over the size budget on its own comes near the first.
_MAX_PART_BYTES = 131_000
_MAX_PART_RUNS = 2_500

# Upper bounds on gas. The tests hold them against the worst cases.
_GAS_PER_CALL = 250_000
_GAS_PER_BYTE = 28  # to send, hash and log it
_GAS_PER_RUN = 2_600
_GAS_PER_LINE = 290
_GAS_PER_PAYMENT = 600  # more than for another line
_GAS_PER_TAXED_RUN = 600  # the check of the carbon tax reads the lines again
_GAS_PER_TAXED_LINE = 600
_GAS_PER_ACCOUNT = 640
_GAS_PER_STANDING = 1_400
_GAS_PER_POSTING = 28_000


@dataclass(frozen=True, eq=False)
class Revision:
    """All lines of a round, in slot order, and what the oracle says about their inputs."""

    tariff: Tariff
    lines: Lines
    accounts: int
    delivered: bool
    inputs_root: bytes
    cutoff: int

    @cached_property
    def _pieces(self) -> list[tuple[Part, int]]:
        """Whole slots, as many as fit in a transaction, with the gas that they may take."""
        span = self.tariff.span
        runs, size = slot_sizes(self.lines, span)
        if size.max() > _MAX_PART_BYTES or runs.max() > _MAX_PART_RUNS:
            raise InputError(
                f"a slot has {np.bincount(self.lines.slot - span.first).max():,} lines, more than "
                "one transaction can carry; split the community"
            )
        room = SIZE_BUDGET - 8 * self.accounts - 15 * span.count - 1_000
        if size.max() > room:
            room = _MAX_PART_BYTES  # too large for a public node in any case
        fixed_gas = _GAS_PER_CALL + self.accounts * _GAS_PER_ACCOUNT
        gas = self._gas_by_slot(runs, size)
        runs, size, gas = (np.append(0, np.cumsum(each)) for each in (runs, size, gas))
        packed, pieces, first = pack_lines(self.lines), [], 0
        while first < span.count:
            fits = (size - size[first] <= room) & (gas - gas[first] <= GAS_BUDGET - fixed_gas)
            end = max(first + 1, int((fits & (runs - runs[first] <= _MAX_PART_RUNS)).sum()) - 1)
            part = Part(Span(span.first + first, end - first), packed[size[first] : size[end]])
            pieces.append((part, fixed_gas + int(gas[end] - gas[first])))
            first = end
        return pieces

    def _gas_by_slot(self, runs: IntArray, size: IntArray) -> IntArray:
        taxed = bool(self.tariff.carbon_tax)
        per_line = np.full(len(Kind), _GAS_PER_LINE)
        per_line[Kind.PAYMENT :] += _GAS_PER_PAYMENT
        per_line[[Kind.PEER, Kind.CARBON_TAX]] += taxed * _GAS_PER_TAXED_LINE
        gas = runs * (_GAS_PER_RUN + taxed * _GAS_PER_TAXED_RUN) + size * _GAS_PER_BYTE
        np.add.at(gas, self.lines.slot - self.tariff.span.first, per_line[self.lines.kind])
        return gas

    @property
    def parts(self) -> list[Part]:
        return [part for part, _ in self._pieces]

    @cached_property
    def totals(self) -> bytes:
        return add_totals(b"", self.lines, self.accounts)

    def continues(self, draft: dict[str, Any]) -> bool:
        """Whether the contract's half-sent draft is the beginning of this revision."""
        sent = [part for part in self.parts if part.span.end <= draft["nextSlot"]]
        ours = (self.tariff.span.first, self.delivered, self.inputs_root, self.accounts)
        theirs = tuple(draft[name] for name in ("round", "delivered", "inputsRoot", "accounts"))
        return bool(draft["revision"] and ours == theirs and parts_hash(sent) == draft["partsHash"])

    def calls(
        self, clearinghouse: Contract, number: int, resume_at: int | None = None
    ) -> Iterator[Call]:
        """`open`, each `append`, and `close`; or what is left of them from the slot `resume_at`."""
        key, prices, totals = (self.tariff.span.first, number), pack_prices(self.tariff), b""
        if resume_at is None:
            yield clearinghouse.call("open", *key, self.delivered, self.inputs_root, self.cutoff)
        for part, gas in self._pieces:
            if resume_at is None or part.span.first >= resume_at:
                slots = (part.span.first, part.span.end)
                yield clearinghouse.call("append", *key, *slots, prices, totals, part.data, gas=gas)
            totals = add_totals(totals, unpack_lines(part.data), self.accounts)
        gas = _GAS_PER_CALL + self.accounts * _GAS_PER_STANDING
        yield clearinghouse.call("close", *key, totals, gas=gas)


def sweep_calls(
    clearinghouse: Contract, function: str, round_: int, totals: list[bytes], cursor: int = 0
) -> Iterator[Call]:
    """The pages of a `post` or `release`, from the account `cursor` on."""
    accounts = max(map(len, totals)) // 8
    fixed_gas = _GAS_PER_CALL + 20 * sum(map(len, totals))
    page = (GAS_BUDGET - fixed_gas) // _GAS_PER_POSTING
    for first in range(cursor, accounts, page):
        count = min(page, accounts - first)
        gas = fixed_gas + count * _GAS_PER_POSTING
        yield clearinghouse.call(function, round_, *totals, count, gas=gas)
