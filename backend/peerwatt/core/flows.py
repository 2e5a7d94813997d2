"""What ledger lines mean for each member: energy by source, and money."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import IntArray, apportion
from peerwatt.core.calendar import Span
from peerwatt.core.ledger import SYSTEM_ACCOUNTS, Kind, Lines

_BLOCK_CELLS = 128_000  # a table of this size stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Flows:
    """Each array is (slots, members)."""

    bought: IntArray
    sold: IntArray
    grid_import: IntArray
    grid_export: IntArray

    @property
    def net(self) -> IntArray:
        return self.bought + self.grid_import - self.sold - self.grid_export


def taken_and_given(lines: Lines, span: Span, members: int) -> tuple[IntArray, IntArray]:
    """The energy on the lines that each member pays for, and is paid for, as (slots, members)."""
    width = members + len(SYSTEM_ACCOUNTS)
    row = (lines.slot.astype(np.int64) - span.first) * width
    tables = []
    for party in (lines.payer, lines.payee):
        table = np.zeros(span.count * width, np.int64)
        np.add.at(table, row + party % width, lines.energy)
        tables.append(table.reshape(span.count, width)[:, :members])
    return tables[0], tables[1]


def flows(lines: Lines, span: Span, members: int) -> Flows:
    """Split each member's energy into peer and grid.

    A hub only passes energy on. All who deal through it get the same mix of local and grid
    energy, as they all get the same price.
    """
    bought, sold = taken_and_given(lines.of_kind(Kind.PEER), span, members)
    grid_import, grid_export = taken_and_given(lines.of_kind(Kind.GRID), span, members)
    through_hub = lines.of_kind(Kind.HUB, Kind.HUB_GRID)
    if len(through_hub):
        position = np.subtract(*taken_and_given(through_hub, span, members))
        deficit, surplus = np.maximum(position, 0), np.maximum(-position, 0)
        traded = np.minimum(deficit.sum(axis=1), surplus.sum(axis=1))
        for local, grid, whole in ((bought, grid_import, deficit), (sold, grid_export, surplus)):
            share = apportion(traded, whole)
            local += share
            grid += whole - share
    return Flows(bought, sold, grid_import, grid_export)


def blocks(span: Span, members: int) -> Iterator[Span]:
    """Cut a span into pieces whose tables of slots by members are small."""
    size = max(1, _BLOCK_CELLS // max(members, 1))
    for first in range(span.first, span.end, size):
        yield Span(first, min(size, span.end - first))


def flows_in_blocks(lines: Lines, members: int) -> Iterator[tuple[Span, Flows]]:
    """The flows of a period of any length, piece by piece. Pieces without lines are left out."""
    if not len(lines):
        return
    lines = lines.by_slot()
    first, last = int(lines.slot[0]), int(lines.slot[-1])
    for span in blocks(Span(first, last - first + 1), members):
        start, stop = np.searchsorted(lines.slot, np.array([span.first, span.end], np.int32))
        if stop > start:
            yield span, flows(lines[start:stop], span, members)
