"""What ledger lines mean for each member: energy by source, and money."""

from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import IntArray, apportion
from peerwatt.core.calendar import Span
from peerwatt.core.ledger import SYSTEM_ACCOUNTS, Kind, Lines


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
