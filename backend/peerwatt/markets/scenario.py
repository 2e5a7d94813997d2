"""A scenario: the households, their forecasts and assets, and the prices of one round."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.calendar import MAX_ROUND_SLOTS, SLOT_LENGTHS, SLOT_LIMIT, Calendar, Span
from peerwatt.core.clearing import Json
from peerwatt.core.members import MAX_NAME_LENGTH
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, to_micro
from peerwatt.markets.assets import (
    Battery,
    Flexibility,
    PriceResponse,
    Rewards,
    solar_energy,
    wind_energy,
)
from peerwatt.markets.fields import LARGEST, Fields

MAX_MEMBERS = 10_000
MAX_CELLS = 300_000  # members times slots

_SOLVER_NOISE = 1_000  # a watt-hour
_SCENARIO_FIELDS = ("version", "start", "timezone", "slot_minutes", "tariff", "retailer", "members")
_TARIFF_FIELDS = ("buy", "sell", "local_fee", "grid_fee", "price_response")
_HOUSEHOLD_FIELDS = (
    "id",
    "demand_kwh",
    "generation_kwh",
    "generation_cost",
    "pv",
    "wind",
    "battery",
    "flexibility",
    "rewards",
    "position_km",
    "latitude",
    "longitude",
)


@dataclass(frozen=True, eq=False)
class Household:
    """Energy is in kWh for each slot. At most one of the two kinds of position is given."""

    id: str
    demand: FloatArray  # the ideal, where it is flexible
    generation: FloatArray  # the most there is, with wind and PV; it may be curtailed
    generation_cost: float = 0.0  # per kWh used
    battery: Battery | None = None
    flexibility: Flexibility | None = None
    rewards: Rewards | None = None
    position_km: tuple[float, float] | None = None  # on a flat map
    coordinates: tuple[float, float] | None = None  # latitude and longitude, in degrees

    def reach(self, slot_hours: float) -> int:
        """The most that any schedule has it buy or sell in a slot, in millionths of a kWh."""
        demand = self.demand * (self.flexibility.max_ratio if self.flexibility else 1)
        power = self.battery.power_kw * slot_hours if self.battery else 0
        most = float(np.maximum(demand, self.generation).max()) + power
        return math.ceil(most * MICRO) + _SOLVER_NOISE


@dataclass(frozen=True, eq=False)
class Scenario:
    calendar: Calendar
    span: Span
    members: tuple[Household, ...]
    tariff: Tariff | None = None
    retailer: Json | None = None  # as in the file; that mechanism reads it
    price_response: PriceResponse | None = None

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(member.id for member in self.members)


def parse_household(data: Json, slots: int, slot_hours: float) -> Household:
    return _household(data, slots, slot_hours, "a member")


def parse_scenario(data: Json) -> Scenario:
    if isinstance(data, dict) and Fields(data).number("version", 1) != 1:
        raise Fields(data).error("version", "is not 1, the only one that this release reads")
    given = Fields.of(data, _SCENARIO_FIELDS)
    calendar, first = _start(given)
    entries = given.required("members")
    if not isinstance(entries, list) or not entries:
        raise given.error("members", "has no member; expected a list of objects in [ ]")
    span = Span(first, _count_slots(given))
    if len(entries) > min(MAX_MEMBERS, MAX_CELLS // span.count):
        raise given.error(
            "members",
            f"has {len(entries):,} entries over {span.count} slots; the limits are "
            f"{MAX_MEMBERS:,} members and {MAX_CELLS:,} members times slots",
        )
    members: dict[str, Household] = {}
    for number, entry in enumerate(entries, 1):
        member = _household(entry, span.count, calendar.slot_hours, f"member {number}")
        if members.setdefault(member.id, member) is not member:
            raise Fields({}, f"member {number}").error(
                "id", f"is {member.id!r}, as an earlier member's is; give each their own"
            )
    tariff = response = None
    if "tariff" in given:
        prices = given.section("tariff", _TARIFF_FIELDS)
        tariff = _tariff(prices, span)
        response = PriceResponse.parse(prices) if "price_response" in prices else None
    households = tuple(members.values())
    return Scenario(calendar, span, households, tariff, data.get("retailer"), response)


def _start(given: Fields) -> tuple[Calendar, int]:
    minutes = given.number("slot_minutes")
    if minutes not in SLOT_LENGTHS:
        allowed = ", ".join(map(str, SLOT_LENGTHS))
        raise given.error("slot_minutes", f"is {minutes:g}; expected one of {allowed}")
    text = given.text("start")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise given.error(
            "start", f"is {text[:40]!r}; expected a time such as 2025-06-01T00:00+02:00"
        ) from None
    zone = given.text("timezone") if "timezone" in given else moment.tzname() or "UTC"
    calendar = Calendar(int(minutes), zone)
    seconds = moment.replace(tzinfo=moment.tzinfo or calendar.tz).timestamp()
    if "timezone" not in given and seconds % calendar.slot_seconds == 0 and calendar.offset:
        calendar = Calendar(int(minutes))  # UTC's slots, written with an offset such as +05:30
    first = calendar.slot_at(seconds)
    if not 0 <= first <= SLOT_LIMIT - MAX_ROUND_SLOTS:
        raise given.error("start", f"is {text}, too far from today; check the year")
    if calendar.seconds(first) != seconds:
        raise given.error("start", f"is {text}; expected the start of a {minutes:g}-minute slot")
    return calendar, first


def _count_slots(given: Fields) -> int:
    """The length that most series have, so that an error names the odd one out."""
    sections = [given.data.get("tariff"), given.data.get("retailer")]
    for entry in given.data["members"][:20]:
        if isinstance(entry, dict):
            sections += [entry, *entry.values()]
    lengths = [
        len(value)
        for section in sections
        if isinstance(section, dict)
        for key, value in section.items()
        if isinstance(value, list) and value and key != "position_km"
    ]
    if not lengths:
        raise given.error("members", "has no series; give demand_kwh as a list, a value a slot")
    slots = max(lengths, key=lengths.count)
    if slots > MAX_ROUND_SLOTS:
        raise given.error(
            "members", f"has series of {slots:,} slots; split them into {MAX_ROUND_SLOTS} or fewer"
        )
    return slots


def _tariff(prices: Fields, span: Span) -> Tariff:
    def series(key: str) -> IntArray:
        values = prices.series(key, span.count, low=-LARGEST).tolist()
        return np.array([to_micro(value, key) for value in values], np.int64)

    return Tariff(
        span,
        series("buy"),
        series("sell"),
        local_fee=to_micro(prices.number("local_fee", 0.0), "local_fee"),
        grid_fee=to_micro(prices.number("grid_fee", 0.0), "grid_fee"),
    )


def _household(data: object, slots: int, slot_hours: float, unnamed: str) -> Household:
    name = data.get("id") if isinstance(data, dict) else None
    name = str(name) if type(name) is int else name
    named = isinstance(name, str) and 0 < len(name.strip()) <= MAX_NAME_LENGTH
    given = Fields.of(data, _HOUSEHOLD_FIELDS, f"member {name!r}" if named else unnamed)
    if not named or not str(name).isprintable():
        given.required("id")
        raise given.error("id", f"is not a name; expected 1 to {MAX_NAME_LENGTH} plain characters")
    generation = given.series("generation_kwh", slots, 0.0)
    for key, energy in (("pv", solar_energy), ("wind", wind_energy)):
        if key in given:
            generation = generation + energy(given, slots, slot_hours)
    flexibility = Flexibility.parse(given, slots) if "flexibility" in given else None
    return Household(
        id=str(name).strip(),
        demand=given.series("demand_kwh", slots),
        generation=generation,
        generation_cost=given.number("generation_cost", 0.0),
        battery=Battery.parse(given) if "battery" in given else None,
        flexibility=flexibility,
        rewards=Rewards.parse(given, slots, flexibility) if "rewards" in given else None,
        position_km=_position(given),
        coordinates=_coordinates(given),
    )


def _position(given: Fields) -> tuple[float, float] | None:
    if "position_km" not in given:
        return None
    if not isinstance(given.data["position_km"], list):
        raise given.error("position_km", "is not a pair; expected [east, north]")
    east, north = given.series("position_km", 2, low=-LARGEST).tolist()
    return east, north


def _coordinates(given: Fields) -> tuple[float, float] | None:
    if "latitude" not in given and "longitude" not in given:
        return None
    if "position_km" in given:
        raise given.error("position_km", "stands beside latitude or longitude; keep one kind")
    return (
        given.number("latitude", low=-90, high=90),
        given.number("longitude", low=-180, high=180),
    )
