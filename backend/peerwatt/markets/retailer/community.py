"""The households as arrays, and smaller communities that stand in for them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray
from peerwatt.markets.scenario import Scenario

POOL = -1  # where everyone is a neighbour, peer energy goes through one pool

# Of a merged battery's other fields, the sum.
_BEST_OF: dict[str, np.ufunc] = {
    "efficiency": np.maximum,
    "retention": np.maximum,
    "wear_cost": np.minimum,
}


@dataclass(frozen=True, eq=False)
class Storage:
    """A value for each node of a community; zero power where there is no battery."""

    power: FloatArray  # kWh in a slot
    capacity: FloatArray
    reserve: FloatArray
    initial: FloatArray
    efficiency: FloatArray
    retention: FloatArray
    wear_cost: FloatArray


@dataclass(frozen=True, eq=False)
class Community:
    """Nodes, each one or more households, and the links along which they may sell."""

    demand: FloatArray  # (slots, nodes)
    generation: FloatArray
    generation_cost: FloatArray
    storage: Storage
    prosumer: BoolArray
    seller: IntArray  # for each link, a node or POOL
    buyer: IntArray
    exact: bool = True  # false if merging has let the nodes do more than their households can

    @classmethod
    def of(cls, scenario: Scenario) -> "Community":
        """A node for each household, and no links yet."""
        hours, members = scenario.calendar.slot_hours, scenario.members
        batteries = [
            (0, 0, 0, 0, 1, 1, 0)
            if (b := member.battery) is None or b.capacity_kwh == 0
            else (
                *(b.power_kw * hours, b.capacity_kwh, b.min_kwh, b.initial_kwh),
                *(b.efficiency, b.retention(hours), b.wear_cost),
            )
            for member in members
        ]
        storage = Storage(*np.array(batteries, float).T)
        generation = np.column_stack([member.generation for member in members]).round(6)
        return cls(
            demand=np.column_stack([member.demand for member in members]).round(6),
            generation=generation,
            generation_cost=np.array([member.generation_cost for member in members]),
            storage=storage,
            prosumer=np.asarray(generation.any(axis=0) | (storage.power > 0)),
            seller=np.zeros(0, np.int64),
            buyer=np.zeros(0, np.int64),
        )

    @property
    def size(self) -> int:
        return len(self.prosumer)

    @property
    def pooled(self) -> bool:
        return bool(np.any(self.seller == POOL))

    def with_pool(self) -> "Community":
        sellers, buyers = np.flatnonzero(self.prosumer), np.arange(self.size)
        return replace(
            self,
            seller=np.append(sellers, np.full(len(buyers), POOL)),
            buyer=np.append(np.full(len(sellers), POOL), buyers),
        )

    def with_consumers_merged(self) -> tuple["Community", IntArray]:
        """Consumers with the same suppliers act as one, at no loss. Also gives each one's node."""
        suppliers: list[list[int]] = [[] for _ in range(self.size + 1)]
        for seller, buyer in zip(self.seller.tolist(), self.buyer.tolist(), strict=True):
            suppliers[buyer].append(seller)
        node = _numbered(
            [i if self.prosumer[i] else frozenset(suppliers[i]) for i in range(self.size)]
        )
        ends = np.append(node, POOL)[np.stack([self.seller, self.buyer])]
        seller, buyer = np.unique(ends, axis=1)
        return replace(self._merged(node), seller=seller, buyer=buyer), node

    def outline(self) -> "Community":
        """Consumers, generators and battery owners as one node each, all neighbours.

        It can do whatever the households can, so a bound on it holds for them.
        """
        kinds = self.prosumer.astype(int) + (self.storage.power > 0)
        return replace(self._merged(_numbered(kinds.tolist())).with_pool(), exact=False)

    def _merged(self, node: IntArray) -> "Community":
        order = np.argsort(node, kind="stable")
        starts = np.flatnonzero(np.diff(node[order], prepend=-1))

        def merge(values: FloatArray, how: np.ufunc = np.add) -> FloatArray:
            return np.asarray(how.reduceat(values[..., order], starts, axis=-1))

        storage = [
            merge(getattr(self.storage, f.name), _BEST_OF.get(f.name, np.add))
            for f in fields(Storage)
        ]
        return replace(
            self,
            demand=merge(self.demand),
            generation=merge(self.generation),
            generation_cost=merge(self.generation_cost, np.minimum),
            storage=Storage(*storage),
            prosumer=self.prosumer[order[starts]],
        )


def _numbered(keys: Sequence[Hashable]) -> IntArray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
