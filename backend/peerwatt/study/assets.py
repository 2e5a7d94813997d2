"""What each member is assumed to own: from the flags, and from a file for single members."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.core.arithmetic import FloatArray
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Readings
from peerwatt.markets.assets import Battery, Flexibility, Rewards
from peerwatt.markets.fields import Fields
from peerwatt.markets.scenario import Household
from peerwatt.meters.json_file import read_json
from peerwatt.study.assumptions import Assumptions, number

_NUMBERS = ("battery_kwh", "battery_kw", "battery_efficiency", "wear_cost", "shift", "discomfort")

Own = Mapping[str, Mapping[str, Any]]  # by member, what differs from the flags


@dataclass(frozen=True)
class Assets:
    battery: Battery | None = None
    shift: float = 0.0  # the share of each slot's load that may move within the day
    discomfort: float = 0.0
    fossil: bool = False

    @property
    def flexible(self) -> bool:
        return self.battery is not None or self.shift > 0

    def household(self, name: str, demand: FloatArray, generation: FloatArray) -> Household:
        if not self.shift or not demand.any():
            return Household(name, demand, generation, battery=self.battery)
        slots = len(demand)
        return Household(
            name,
            demand,
            generation,
            battery=self.battery,
            flexibility=self.flexibility(slots),
            # Rewards of nothing, for their rule that the day's total may not rise either.
            rewards=Rewards(np.zeros(slots, bool), 0.0, 0.0, 0.0, 0.0),
        )

    def flexibility(self, slots: int) -> Flexibility:
        return Flexibility(1 - self.shift, 1 + self.shift, 1.0, np.zeros(slots), self.discomfort)


def read_own(path: Path, members: Collection[str]) -> Own:
    data = read_json(path)
    try:
        if not isinstance(data, dict):
            raise InputError('expected an object such as {"ann": {"battery_kwh": 10}}')
        for name in data:
            if name not in members:
                some = ", ".join(sorted(members)[:5])
                raise InputError(f"{name[:60]!r} has no readings; expected an id such as {some}")
        return {name: _own(name, entry) for name, entry in data.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def equip(readings: Readings, assumed: Assumptions, own: Own) -> tuple[Assets, ...]:
    """`--battery-kwh` is for the members who generate or export; the file can equip anyone."""
    common = {name: getattr(assumed, name) for name in _NUMBERS}
    generates = readings.produced.any(axis=0) | readings.exported.any(axis=0)
    return tuple(
        _assets({**common, **({} if prosumer else {"battery_kwh": 0.0}), **own.get(name, {})})
        for name, prosumer in zip(readings.members, generates, strict=True)
    )


def _own(name: str, entry: object) -> dict[str, Any]:
    given = Fields.of(entry, (*_NUMBERS, "source"), f"member {name!r}")
    own: dict[str, Any] = {key: number(given, key, key) for key in _NUMBERS if key in given}
    if "source" in given:
        own["source"] = given.text("source").lower()
        if own["source"] not in ("renewable", "fossil"):
            raise given.error("source", f"is {own['source']!r}; expected renewable or fossil")
    return own


def _assets(values: Mapping[str, Any]) -> Assets:
    capacity, power = values["battery_kwh"], values["battery_kw"]
    battery = Battery(
        capacity_kwh=capacity,
        min_kwh=0.0,
        initial_kwh=0.0,  # so no energy is free, and each day stands alone
        power_kw=capacity / 2 if power is None else power,
        efficiency=values["battery_efficiency"],
        wear_cost=values["wear_cost"],
    )
    return Assets(
        battery if capacity and battery.power_kw else None,
        values["shift"],
        values["discomfort"],
        values.get("source") == "fossil",
    )
