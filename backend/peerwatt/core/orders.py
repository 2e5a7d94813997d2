"""An order book, as columns in order of arrival."""

from dataclasses import dataclass

from peerwatt.core.arithmetic import BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class OrderBook:
    """`fossil` has one entry for each member; the other arrays have one for each order."""

    members: tuple[str, ...]
    fossil: BoolArray
    member: IntArray
    slot: IntArray
    is_sell: BoolArray
    energy: IntArray
    price: IntArray

    def __len__(self) -> int:
        return len(self.member)

    def __getitem__(self, rows: BoolArray | IntArray) -> "OrderBook":
        who = self.members, self.fossil, self.member[rows]
        return OrderBook(
            *who, self.slot[rows], self.is_sell[rows], self.energy[rows], self.price[rows]
        )
