"""Ledger lines, in which every mechanism ends."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from peerwatt.core.arithmetic import IntArray

# Members are numbered from 0. These three index an array of accounts from its end.
GRID = -1
NETWORK = -2
CARBON_FUND = -3
SYSTEM_ACCOUNTS = ("carbon fund", "network", "grid")


class Kind(IntEnum):
    """What a line pays for. The contracts use the same numbers."""

    PEER = 0  # energy from one member to another
    GRID = 1  # energy from or to the grid supplier
    HUB = 2  # energy between a member and the slot's hub
    HUB_GRID = 3  # the grid energy that balances the hub
    LOCAL_FEE = 4  # to the network, on peer energy
    GRID_FEE = 5  # to the network, on grid energy
    CARBON_TAX = 6  # from a fossil seller to the carbon fund
    PAYMENT = 7  # a bargaining payment between members; no energy
    REWARD = 8  # for demand response, from the grid supplier; no energy
    COMPENSATION = 9  # from the retailer to a member left worse off; no energy

    @property
    def label(self) -> str:
        return self.name.lower()


_COLUMNS = {
    "slot": np.int32,
    "payer": np.int32,
    "payee": np.int32,
    "energy": np.int64,
    "amount": np.int64,
    "kind": np.uint8,
}


@dataclass(frozen=True, eq=False)
class Lines:
    """Columns of lines. Energy goes from payee to payer; a negative price, a negative amount."""

    slot: NDArray[np.int32]
    payer: NDArray[np.int32]
    payee: NDArray[np.int32]
    energy: IntArray
    amount: IntArray
    kind: NDArray[np.uint8]

    @classmethod
    def of(
        cls,
        slot: ArrayLike,
        payer: ArrayLike,
        payee: ArrayLike,
        energy: ArrayLike,
        amount: ArrayLike,
        kind: ArrayLike,
    ) -> "Lines":
        """Build lines from columns, any of which may be a single value."""
        columns = np.broadcast_arrays(
            *map(np.atleast_1d, (slot, payer, payee, energy, amount, kind))
        )
        typed: list[Any] = [c.astype(t) for c, t in zip(columns, _COLUMNS.values(), strict=True)]
        return cls(*typed)

    @classmethod
    def empty(cls) -> "Lines":
        return cls.blank(0)

    @classmethod
    def blank(cls, count: int) -> "Lines":
        """Room for lines, every value of which is still to be written."""
        return cls(*(np.empty(count, dtype) for dtype in _COLUMNS.values()))

    @classmethod
    def join(cls, parts: Sequence["Lines"]) -> "Lines":
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else cls.empty()
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in _COLUMNS))

    @classmethod
    def collect(cls, parts: Iterable["Lines"], at_most: int) -> "Lines":
        """As `join`, but in half the memory, as no part is kept. Unused room costs nothing."""
        lines = cls.blank(at_most)
        end = 0
        for part in parts:
            start, end = end, end + len(part)
            for name in _COLUMNS:
                getattr(lines, name)[start:end] = getattr(part, name)
        return lines[:end]

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Lines":
        return Lines(*(getattr(self, name)[rows] for name in _COLUMNS))

    def of_kind(self, *kinds: Kind) -> "Lines":
        return self[np.isin(self.kind, kinds)]

    def by_slot(self) -> "Lines":
        """In order of slot. Lines of one slot keep their order."""
        if np.all(self.slot[1:] >= self.slot[:-1]):
            return self
        return self[np.argsort(self.slot, kind="stable")]

    def renumbered(self, numbers: ArrayLike) -> "Lines":
        """With member `i` as `numbers[i]`. The system accounts keep theirs."""
        table = np.append(numbers, [CARBON_FUND, NETWORK, GRID]).astype(np.int32)
        return Lines(
            self.slot, table[self.payer], table[self.payee], self.energy, self.amount, self.kind
        )

    def net_costs(self, members: int) -> IntArray:
        """Paid minus received, for each member and then the system accounts. It sums to zero."""
        totals = np.zeros(members + len(SYSTEM_ACCOUNTS), np.int64)
        np.add.at(totals, self.payer, self.amount)
        np.subtract.at(totals, self.payee, self.amount)
        return totals

    def rows(self) -> list[tuple[int, ...]]:
        """(slot, payer, payee, energy, amount, kind) for each line."""
        return list(zip(*(getattr(self, name).tolist() for name in _COLUMNS), strict=True))
