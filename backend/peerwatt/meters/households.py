"""Simulated homes in a village at 48° north: their load, solar panels and wind turbines.

Every value depends only on the seed, the home's number and the time. So a home reads the same
whatever the period, and however many neighbours it has.
"""

import math
from dataclasses import dataclass
from datetime import timedelta
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MICRO

MAX_HOMES = 10_000

# Equipment goes by a home's number, so that even the smallest village has buyers and sellers.
_SOLAR = (1, 3, 7, 10)  # of each ten homes
_BATTERY = (1, 7)
_FLEXIBLE = (2, 3, 8)
_WIND, _WIND_EVERY = 6, 20
_GENERATOR = 4  # this one home alone
_GENERATOR_HOURS = 17, 23

_LATITUDE = math.radians(48)
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Traits:
    """What a home has. Ratings are zero for what it lacks."""

    id: str
    daily_kwh: float  # about its mean over a year
    pv_kw: float
    wind_kw: float
    generator_kw: float
    battery_kwh: float
    flexible: bool
    position_km: tuple[float, float]

    @property
    def generates(self) -> bool:
        return bool(self.pv_kw or self.wind_kw or self.generator_kw)

    @property
    def fossil(self) -> bool:
        return bool(self.generator_kw)

    def describe(self) -> str:
        equipment = {
            "solar": self.pv_kw,
            "wind": self.wind_kw,
            "generator": self.generator_kw,
            "battery": self.battery_kwh,
            "flexible load": self.flexible,
        }
        return ", ".join(name for name, has in equipment.items() if has)

    def as_json(self) -> Json:
        """A scenario's member, without `demand_kwh` and `generation_kwh`."""
        member: Json = {"id": self.id, "position_km": list(self.position_km)}
        if self.fossil:
            member["generation_cost"] = 0.16
        if self.flexible:
            member["flexibility"] = {"min_ratio": 0.7, "max_ratio": 1.5, "discomfort": 0.04}
        if self.battery_kwh:
            member["battery"] = {
                "capacity_kwh": self.battery_kwh,
                "min_kwh": self.battery_kwh / 10,
                "initial_kwh": self.battery_kwh / 4,
                "power_kw": self.battery_kwh / 2,
                "efficiency": 0.95,
                "wear_cost": 0.02,
                "fade_per_cycle": 0.00004,
            }
        return member


def traits(count: int, seed: int = 0) -> list[Traits]:
    """The homes `home-01`, `home-02` and so on."""
    if not 1 <= count <= MAX_HOMES:
        raise InputError(f"{count:,} homes cannot be simulated; expected 1 to {MAX_HOMES:,}")
    draws = _uniform(seed, "traits", np.arange(1, count + 1)[:, None], np.arange(5))
    return [_home(number, *row) for number, row in enumerate(draws.tolist(), 1)]


def households(count: int, calendar: Calendar, span: Span, seed: int = 0) -> Readings:
    """What the meters of `traits(count, seed)` show while batteries rest and no load is moved."""
    homes = traits(count, seed)
    demand, generation = np.empty((2, span.count, count), np.int64)
    step = _CELLS_AT_ONCE // count
    for first in range(span.first, span.end, step):
        block = Span(first, step).overlap(span)
        times, rows = _Times.of(calendar, block), block.within(span)
        demand[rows] = _metered(_load(homes, times, seed), calendar)
        generation[rows] = _metered(_generation(homes, times, seed), calendar)
    demand -= generation
    return Readings(
        calendar,
        span,
        tuple(home.id for home in homes),
        imported=np.maximum(demand, 0),
        exported=np.maximum(-demand, 0),
        quality=np.full(demand.shape, Quality.ACTUAL, np.uint8),
        generation=generation,
    )


def _home(number: int, size: float, roof: float, store: float, x: float, y: float) -> Traits:
    of_ten = (number - 1) % 10 + 1
    # A spiral keeps neighbours as close in a town as in a hamlet.
    radius, angle = 0.08 * math.sqrt(number - x), 2.4 * number + y
    return Traits(
        id=f"home-{number:02}",
        daily_kwh=round(8 + 10 * size, 1),
        pv_kw=round(3.5 + 4 * roof, 1) if of_ten in _SOLAR else 0.0,
        wind_kw=round(3 + 2 * roof, 1) if number % _WIND_EVERY == _WIND else 0.0,
        generator_kw=2.5 if number == _GENERATOR else 0.0,
        battery_kwh=float(round(8 + 6 * store)) if of_ten in _BATTERY else 0.0,
        flexible=of_ten in _FLEXIBLE,
        position_km=(round(radius * math.cos(angle), 3), round(radius * math.sin(angle), 3)),
    )


class _Times(NamedTuple):
    """The middle of each slot. Each array is one column."""

    hours: FloatArray  # since 1970
    clock: FloatArray  # the local hour of the day
    solar: FloatArray  # the same without summer time
    weekend: FloatArray
    summer: FloatArray  # from -1 at midwinter to 1 at midsummer

    @classmethod
    def of(cls, calendar: Calendar, span: Span) -> "_Times":
        rows, half = [], calendar.slot_hours / 2
        for start in map(calendar.start, range(span.first, span.end)):
            clock = start.hour + start.minute / 60 + half
            solar = clock - (start.dst() or timedelta()) / timedelta(hours=1)
            summer = math.cos(2 * math.pi * (start.timetuple().tm_yday - 172) / 365.25)
            rows.append(
                (start.timestamp() / 3600 + half, clock, solar, start.weekday() > 4, summer)
            )
        return cls(*np.array(rows).T[:, :, None])


def _load(homes: list[Traits], times: _Times, seed: int) -> FloatArray:
    """kW. People rise later at the weekend, are at home more, and use more in winter."""
    numbers = np.arange(1, len(homes) + 1)
    lateness, at_home = _uniform(seed, "habits", numbers, np.arange(2)[:, None])
    hour = times.clock - 2 * (lateness - 0.5)
    shape = (
        0.45
        + 0.9 * _peak(hour, 7 + 1.5 * times.weekend, 1.1)
        + (0.2 + 0.5 * at_home + 0.45 * times.weekend) * _peak(hour, 13, 2.5)
        + 1.6 * _peak(hour, 19.3, 1.9)
    )
    busy = 0.75 + 0.5 * _drift(seed, "days", numbers, times.hours / 18)
    # Mostly low, with a burst when the oven or the washing machine runs.
    appliances = 0.72 + 2 * _drift(seed, "appliances", numbers, times.hours * 1.7) ** 4
    mean_kw = np.array([home.daily_kwh for home in homes]) / 24
    return np.asarray(mean_kw * shape * busy * appliances * (1 - 0.15 * times.summer))


def _generation(homes: list[Traits], times: _Times, seed: int) -> FloatArray:
    """kW."""
    pv, wind, generator = np.array([(h.pv_kw, h.wind_kw, h.generator_kw) for h in homes]).T
    on, off = _GENERATOR_HOURS
    power = generator * ((times.clock >= on) & (times.clock < off))
    for rating, output in ((pv, _sun), (wind, _wind)):
        owners = np.flatnonzero(rating)
        power[:, owners] += rating[owners] * output(owners + 1, times, seed)
    return np.asarray(power)


def _sun(numbers: IntArray, times: _Times, seed: int) -> FloatArray:
    """Output over rating. Roofs face a little east or west, under the same clouds."""
    tilt = math.radians(23.44) * times.summer
    level, swing = math.sin(_LATITUDE) * np.sin(tilt), math.cos(_LATITUDE) * np.cos(tilt)
    height = np.maximum(level + swing * np.cos((times.solar - 12) * np.pi / 12), 0)
    facing = 1 + 0.1 * (_uniform(seed, "roofs", numbers, 0) - 0.5) * (times.solar - 12)
    fronts = _drift(seed, "fronts", 0, times.hours / 20)
    cover = fronts * (0.6 + 0.8 * _drift(seed, "clouds", 0, times.hours)) + 0.2 - 0.1 * times.summer
    return np.asarray(0.88 * height * facing * (1 - 0.8 * np.minimum(cover, 1) ** 2))


def _wind(numbers: IntArray, times: _Times, seed: int) -> FloatArray:
    """Output over rating, which grows with the cube of the speed from 3 to 11 m/s."""
    weather = 1.5 + 10 * _drift(seed, "wind", 0, times.hours / 14) ** 1.5
    gusts = 0.8 + 0.4 * _drift(seed, "gusts", numbers, times.hours)
    speed = weather * gusts * (1 - 0.12 * times.summer)
    return np.asarray(np.clip((speed**3 - 3**3) / (11**3 - 3**3), 0, 1))


def _metered(power_kw: FloatArray, calendar: Calendar) -> IntArray:
    """Meters count whole watt-hours."""
    return np.rint(power_kw * calendar.slot_hours * 1000).astype(np.int64) * (MICRO // 1000)


def _peak(hour: FloatArray, at: FloatArray | float, width: float) -> FloatArray:
    away = np.abs(hour - at)
    return np.asarray(np.exp(-0.5 * (np.minimum(away, 24 - away) / width) ** 2))


def _drift(seed: int, purpose: str, numbers: ArrayLike, steps: FloatArray) -> FloatArray:
    """Numbers from 0 to 1 that glide from one draw to the next with each whole step."""
    whole = np.floor(steps[:, 0]).astype(np.int64)
    knots = np.arange(whole[0], whole[-1] + 2)
    draws, at = _uniform(seed, purpose, numbers, knots[:, None]), whole - whole[0]
    return np.asarray(draws[at] + (draws[at + 1] - draws[at]) * (steps % 1))


def _uniform(seed: int, purpose: str, numbers: ArrayLike, index: ArrayLike) -> FloatArray:
    """Draws from 0 to 1 by SplitMix64, which needs no state and so works on whole tables."""
    key = int.from_bytes(blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest())
    cells = (np.asarray(numbers, np.int64) << 32) + np.asarray(index, np.int64)
    bits = cells.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((bits ^ (bits >> np.uint64(31))) / 2.0**64)
