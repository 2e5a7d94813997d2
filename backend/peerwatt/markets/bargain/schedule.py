"""A member's schedule in millionths, and what it is worth to them."""

from dataclasses import dataclass

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.clearing import Json
from peerwatt.core.units import MICRO
from peerwatt.markets.bargain.model import Var
from peerwatt.markets.fields import Fields
from peerwatt.markets.scenario import Household

_PARTS = ("demand", "generation", "charge", "discharge", "level")
KEYS = tuple(f"{name}_kwh" for name in (*_PARTS, "net", "peer"))
_DUST = 5  # millionths of a kWh that rounding leaves where a member meant to be in balance


@dataclass(frozen=True, eq=False)
class Schedule:
    demand: IntArray
    generation: IntArray  # what is used of it
    charge: IntArray
    discharge: IntArray
    level: IntArray  # at the end of the slot

    @classmethod
    def rounded(cls, member: Household, values: FloatArray) -> "Schedule":
        """From a solver's (slots, variables), with any charge and discharge netted off."""
        efficiency = member.battery.efficiency if member.battery else 1.0
        stored = values[:, Var.CHARGE] * efficiency - values[:, Var.DISCHARGE] / efficiency
        idle = member.battery.initial_kwh if member.battery and not member.battery.power_kw else 0
        schedule = cls(
            demand=_micro(values[:, Var.DEMAND]),
            generation=_micro(values[:, Var.GENERATION]),
            charge=_micro(np.maximum(stored, 0) / efficiency),
            discharge=_micro(np.maximum(-stored, 0) * efficiency),
            level=_micro(values[:, Var.LEVEL] + idle),
        )
        parts = [(schedule.charge, -1), (schedule.discharge, 1), (schedule.generation, 1)]
        for part, sign in parts + [(schedule.demand, -1)] * bool(member.flexibility):
            dust = schedule.net
            part += np.where((np.abs(dust) <= _DUST) & (part > _DUST), sign * dust, 0)
        return schedule

    @classmethod
    def parse(cls, given: Fields, slots: int) -> "Schedule":
        return cls(*(_micro(given.series(f"{name}_kwh", slots, high=1e8)) for name in _PARTS))

    @property
    def net(self) -> IntArray:
        """What the meter should show, with import positive."""
        return self.demand + self.charge - self.generation - self.discharge

    def as_json(self, peer: IntArray) -> Json:
        columns = [*(getattr(self, name) for name in _PARTS), self.net, peer]
        return {key: (column / MICRO).tolist() for key, column in zip(KEYS, columns, strict=True)}

    def worth(self, member: Household, slot_hours: float) -> int:
        """The part of welfare that no ledger line shows: comfort, less wear and running cost."""
        worth = -member.generation_cost * self.generation.sum()
        if member.battery:
            worth -= member.battery.wear_cost * (self.charge + self.discharge).sum()
        if member.flexibility:
            demand = self.demand / MICRO
            worth += MICRO * member.flexibility.worth(demand, member.demand, slot_hours)
        return round(float(worth))

    def reward(self, member: Household) -> int:
        if member.rewards is None:
            return 0
        return max(round(MICRO * member.rewards.earned(self.demand / MICRO, member.demand)), 0)


def _micro(kwh: FloatArray) -> IntArray:
    return np.asarray(np.rint(kwh * MICRO), np.int64)
