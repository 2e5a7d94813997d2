"""Stage 1 as a programme: the limits and costs of each member, and the community's balance."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.markets.bargain.programme import Comfort, Limits, Programme
from peerwatt.markets.bargain.terms import Terms
from peerwatt.markets.scenario import Household


class Var(IntEnum):
    """A member's variables in each slot, in kWh."""

    DEMAND = 0
    GENERATION = 1
    CHARGE = 2
    DISCHARGE = 3
    LEVEL = 4
    DEFICIT = 5
    SURPLUS = 6
    # Running sums keep the rules on a day's demand local to neighbouring slots.
    DEMAND_SO_FAR = 7
    UNREWARDED_SO_FAR = 8


class _Row(IntEnum):
    METER = 0
    STORAGE = 1
    DEMAND_SO_FAR = 2
    UNREWARDED_SO_FAR = 3


_MARGIN = 1.01  # keeps a bound that other limits imply from being touched


class Model:
    """Tables of (members, slots, variables), filled in for one member after another."""

    def __init__(self, members: Sequence[Household], terms: Terms) -> None:
        self.members, self.terms = members, terms
        self.shape = (len(members), len(terms.buy), len(Var))
        self.lower, self.upper, self.cost = (np.zeros(self.shape) for _ in range(3))
        self._utility, self._discomfort, self._ideal, self._unrewarded, self._stored = (
            np.zeros(self.shape[:2]) for _ in range(5)
        )
        self.efficiency, self._retention = np.ones((2, len(members), 1))
        for i, member in enumerate(members):
            self._add_demand(i, member)
            self._add_rewards(i, member)
            self._add_battery(i, member)
            self.upper[i, :, Var.GENERATION] = member.generation
            self.cost[i, :, Var.GENERATION] = member.generation_cost - terms.tie_break
        low, high = self.lower, self.upper
        deficit = high[..., Var.DEMAND] + high[..., Var.CHARGE]
        surplus = high[..., Var.GENERATION] + high[..., Var.DISCHARGE] - low[..., Var.DEMAND]
        high[..., Var.DEFICIT] = _MARGIN * deficit
        high[..., Var.SURPLUS] = _MARGIN * np.maximum(surplus, 0)

    def _add_demand(self, i: int, member: Household) -> None:
        low, high, flexibility = self.lower[i], self.upper[i], member.flexibility
        if flexibility is None:
            low[:, Var.DEMAND] = high[:, Var.DEMAND] = member.demand
            return
        low[:, Var.DEMAND] = flexibility.min_ratio * member.demand
        high[:, Var.DEMAND] = flexibility.max_ratio * member.demand
        high[:, Var.DEMAND_SO_FAR] = _MARGIN * high[:, Var.DEMAND].sum()
        low[-1, Var.DEMAND_SO_FAR] = flexibility.min_total_ratio * member.demand.sum()
        self._ideal[i], self._utility[i] = member.demand, flexibility.utility
        self._discomfort[i] = flexibility.discomfort

    def _add_rewards(self, i: int, member: Household) -> None:
        """Shifted energy is the rise outside the window; reduced energy, the fall of the total."""
        if (rewards := member.rewards) is None:
            return
        low, high, window = self.lower[i], self.upper[i], rewards.window
        total, outside = member.demand.sum(), member.demand[~window].sum()
        high[window, Var.DEMAND] = member.demand[window]
        least = max(low[-1, Var.DEMAND_SO_FAR], total - rewards.max_reduced_kwh)
        low[-1, Var.DEMAND_SO_FAR], high[-1, Var.DEMAND_SO_FAR] = least, total
        high[:, Var.UNREWARDED_SO_FAR] = _MARGIN * total
        low[-1, Var.UNREWARDED_SO_FAR] = outside
        high[-1, Var.UNREWARDED_SO_FAR] = min(outside + rewards.max_shifted_kwh, total)
        self._unrewarded[i] = ~window
        self.cost[i, :, Var.DEMAND] = rewards.reduced - rewards.shifted * ~window

    def _add_battery(self, i: int, member: Household) -> None:
        if (battery := member.battery) is None or not battery.power_kw:
            return
        low, high, hours = self.lower[i], self.upper[i], self.terms.slot_hours
        step = min(battery.power_kw * hours, _MARGIN * battery.capacity_kwh / battery.efficiency)
        high[:, Var.CHARGE] = high[:, Var.DISCHARGE] = step
        low[:, Var.LEVEL], high[:, Var.LEVEL] = battery.min_kwh, battery.capacity_kwh
        low[-1, Var.LEVEL] = battery.initial_kwh
        self.cost[i, :, Var.CHARGE : Var.DISCHARGE + 1] = battery.wear_cost + self.terms.tie_break
        self.efficiency[i], self._retention[i] = battery.efficiency, battery.retention(hours)
        self._stored[i, 0] = battery.initial_kwh * battery.retention(hours)

    def table(self, values: FloatArray) -> FloatArray:
        """The members' part of a programme's variables, as a view."""
        return values[: self.lower.size].reshape(self.shape)

    def costs(self, terms: Terms) -> FloatArray:
        cost = self.cost.copy()
        cost[..., Var.DEFICIT], cost[..., Var.SURPLUS] = terms.buy, -terms.sell
        return cost.ravel()

    def apart(self, terms: Terms) -> Programme:
        """Each member deals on the given terms, whatever the others do."""
        matrix, rhs = self._balances()
        limits = Limits(matrix, rhs, self.lower.flatten(), self.upper.flatten(), shared=0)
        return self._programme(limits, self.costs(terms))

    def together(self) -> Programme:
        """In each trading slot, only the sum of the members' positions meets the grid."""
        own, rhs = self._balances()
        slots = np.flatnonzero(self.terms.trading)
        count, columns = len(slots), self._columns()[:, slots]
        rows = np.arange(count)
        entries = [(rows, columns[..., Var.DEFICIT], 1), (rows, columns[..., Var.SURPLUS], -1)]
        pooled = _matrix(entries, (count, own.shape[1]))
        grid = _matrix([(rows, rows, -1), (rows, rows + count, 1)], (count, 2 * count))
        matrix = sparse.block_array([[own, None], [pooled, grid]], format="csr")
        most = _MARGIN * self.upper[:, slots, Var.DEFICIT : Var.SURPLUS + 1].sum(axis=(0, 2)) + 1e-3
        limits = Limits(
            sparse.csr_array(matrix),
            np.append(rhs, np.zeros(count)),
            np.append(self.lower, np.zeros(2 * count)),
            np.append(self.upper, [most, most]),
            shared=count,
        )
        sell, buy = self.terms.band
        return self._programme(limits, np.append(self.costs(self.terms.at(0.0)), [buy, -sell]))

    def _columns(self) -> IntArray:
        return np.arange(self.lower.size).reshape(self.shape)

    def _balances(self) -> tuple[sparse.csr_array, FloatArray]:
        x = self._columns()
        rhs = np.zeros((*self.shape[:2], len(_Row)))
        rhs[..., _Row.STORAGE] = self._stored
        meter, storage, total, unrewarded = (
            np.arange(rhs.size).reshape(rhs.shape).transpose(2, 0, 1)
        )
        entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
            *((meter, x[..., v], 1) for v in (Var.DEMAND, Var.CHARGE, Var.SURPLUS)),
            *((meter, x[..., v], -1) for v in (Var.GENERATION, Var.DISCHARGE, Var.DEFICIT)),
            (storage, x[..., Var.CHARGE], -self.efficiency),
            (storage, x[..., Var.DISCHARGE], 1 / self.efficiency),
            (total, x[..., Var.DEMAND], -np.sign(self._ideal)),
            (unrewarded, x[..., Var.DEMAND], -self._unrewarded),
        ]
        for row, state, kept in (
            (storage, Var.LEVEL, self._retention),
            (total, Var.DEMAND_SO_FAR, 1.0),
            (unrewarded, Var.UNREWARDED_SO_FAR, 1.0),
        ):
            entries += [(row, x[..., state], 1), (row[:, 1:], x[:, :-1, state], -kept)]
        return _matrix(entries, (rhs.size, x.size)), rhs.ravel()

    def _programme(self, limits: Limits, linear: FloatArray) -> Programme:
        moving = self._ideal > 0
        comfort = Comfort(
            self._columns()[moving, Var.DEMAND],
            self._utility[moving],
            self._discomfort[moving],
            self._ideal[moving],
            self.terms.slot_hours,
        )
        money = self.terms.typical_price * self.typical_energy
        return Programme(limits, linear, np.zeros_like(linear), comfort, money)

    @property
    def typical_energy(self) -> float:
        return float(self.upper[..., Var.DEFICIT : Var.SURPLUS + 1].mean()) or 1.0


def _matrix(
    entries: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike]], shape: tuple[int, int]
) -> sparse.csr_array:
    """From (rows, columns, values) that broadcast against each other."""
    parts = [[part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries]
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sparse.csr_array((values.astype(np.float64), (rows, columns)), shape=shape)
