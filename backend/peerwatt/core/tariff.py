"""What the grid charges and pays in each slot."""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices per kWh for each slot of a span. Peer prices lie in the band from `sell` to `buy`.

    Where `sell` exceeds `buy` the band is empty, and everyone deals with the grid.
    """

    span: Span
    buy: IntArray
    sell: IntArray
    local: IntArray | None = None  # the one peer price, for mechanisms that publish it
    carbon_tax: int = 0  # on fossil energy sold to peers
    local_fee: int = 0  # LUoS: the network's fee on peer energy
    grid_fee: int = 0  # DUoS: its fee on energy to and from the grid

    @classmethod
    def flat(cls, span: Span, buy: int, sell: int) -> "Tariff":
        return cls(span, np.full(span.count, buy, np.int64), np.full(span.count, sell, np.int64))

    def oddities(self) -> list[str]:
        """What to tell whoever gave these prices. A local price that never applies is an error."""
        found, slots = [], self.span.count
        if inverted := int((self.sell > self.buy).sum()):
            found.append(
                f"--sell is above --buy in {inverted:,} of {slots:,} slots; "
                "there, everyone deals with the grid"
            )
        local = self.buy if self.local is None else self.local
        moved = int((np.clip(local, self.sell, self.buy) != local).sum())
        if moved == slots:
            raise InputError("--price is never between --sell and --buy; choose one that is")
        if moved:
            found.append(
                f"--price is not between --sell and --buy in {moved:,} of {slots:,} slots; "
                "the nearer of the two applies there"
            )
        return found

    def window(self, span: Span) -> "Tariff":
        """The same tariff over a span that lies inside this one."""
        rows = span.within(self.span)
        local = None if self.local is None else self.local[rows]
        return replace(self, span=span, buy=self.buy[rows], sell=self.sell[rows], local=local)
