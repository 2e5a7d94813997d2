"""A battery, and how it ages from day to day."""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.clearing import Json
from peerwatt.markets.fields import Fields


@dataclass(frozen=True)
class Battery:
    """Charge and discharge are measured on the household's side of the losses."""

    capacity_kwh: float
    min_kwh: float
    initial_kwh: float  # a schedule ends at this level or above
    power_kw: float
    efficiency: float = 1.0  # each way
    self_discharge: float = 0.0  # share of the level lost in an hour
    wear_cost: float = 0.0  # per kWh charged or discharged
    fade_per_cycle: float = 0.0  # share of the capacity lost in a full charge and discharge
    throughput_kwh: float = 0.0  # charged plus discharged on earlier days

    @classmethod
    def parse(cls, household: Fields) -> "Battery":
        given = household.section("battery", [field.name for field in fields(cls)])
        lowest = given.number("min_kwh", 0.0)
        battery = cls(
            capacity_kwh=given.number("capacity_kwh"),
            min_kwh=lowest,
            initial_kwh=given.number("initial_kwh", lowest),
            power_kw=given.number("power_kw"),
            efficiency=given.number("efficiency", 1.0, low=0.1, high=1),
            self_discharge=given.number("self_discharge", 0.0, high=0.5),
            wear_cost=given.number("wear_cost", 0.0),
            fade_per_cycle=given.number("fade_per_cycle", 0.0, high=0.1),
            throughput_kwh=given.number("throughput_kwh", 0.0, high=np.inf),
        )
        for key, level in (("min_kwh", lowest), ("initial_kwh", battery.initial_kwh)):
            if level > battery.capacity_kwh:
                raise given.error(
                    key, f"is {level:g}, above capacity_kwh of {battery.capacity_kwh:g}; lower it"
                )
        if battery.initial_kwh < lowest:
            raise given.error(
                "initial_kwh", f"is {battery.initial_kwh:g}, below min_kwh of {lowest:g}; raise it"
            )
        if battery.initial_kwh > battery.highest_held:
            raise given.error(
                "power_kw",
                f"is {battery.power_kw:g}, too little to make up for self_discharge and end the "
                "day at initial_kwh; raise it, or lower one of those",
            )
        return battery

    @property
    def highest_held(self) -> float:
        """The level at which self-discharge takes all that the charger brings."""
        leak = -float(np.log1p(-self.self_discharge))
        return self.power_kw * self.efficiency / leak if leak else np.inf

    def retention(self, slot_hours: float) -> float:
        """The share of the level that is left after a slot."""
        return float((1 - self.self_discharge) ** slot_hours)

    def levels(self, charge: FloatArray, discharge: FloatArray, slot_hours: float) -> FloatArray:
        """The level at the end of each slot."""
        kept, level, levels = self.retention(slot_hours), self.initial_kwh, []
        for stored in (charge * self.efficiency - discharge / self.efficiency).tolist():
            level = level * kept + stored
            levels.append(level)
        return np.array(levels)


def carry_over(battery: Json, schedule: Json) -> Json:
    """The battery after a day on `schedule`, as input for the next day."""
    before = Battery.parse(Fields({"battery": battery}))
    throughput = float(sum(schedule["charge_kwh"]) + sum(schedule["discharge_kwh"]))
    # A full cycle passes the capacity through twice.
    capacity = max(before.capacity_kwh - before.fade_per_cycle * throughput / 2, 0.0)
    lowest = min(before.min_kwh, capacity)
    level = min(float(schedule["level_kwh"][-1]), capacity, before.highest_held)
    after = replace(
        before,
        capacity_kwh=capacity,
        min_kwh=lowest,
        initial_kwh=max(level, lowest),
        throughput_kwh=round(before.throughput_kwh + throughput, 6),
    )
    return asdict(after)
