"""What a comparison must assume, because no meter shows it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

from peerwatt.core.errors import InputError
from peerwatt.markets.auction import CO2_PER_KWH
from peerwatt.markets.bidding import MARGIN
from peerwatt.markets.fields import LARGEST, Fields

_PRICES = ("buy", "sell", "sharing_price", "wholesale_price")
_CHOICES = {
    "sharing_key": ("dynamic", "static", "redistribute"),
    "bargain_weights": ("equal", "energy"),
}
_RANGES = {
    "forecast_error": (0, 1),
    "seed": (0, 2**32),
    "bid_margin": (0, 1),
    "retailer_weight": (0, 1),
    "battery_efficiency": (0.1, 1),
    "shift": (0, 0.5),  # with more, a forecast's error could leave a load below zero
}


@dataclass(frozen=True)
class Assumptions:
    """Each field is a flag of the same name. Prices are text, in any form that `--buy` takes."""

    buy: str
    sell: str
    local_fee: float = 0.0
    grid_fee: float = 0.0
    carbon_tax: float = 0.0
    forecast_error: float = 0.0
    seed: int = 0
    bid_margin: float = MARGIN
    sharing_price: str | None = None  # the middle of each slot's band
    sharing_key: str = "dynamic"
    bargain_weights: str = "equal"
    wholesale_price: str | None = None  # the grid's price
    retailer_weight: float = 0.5
    battery_kwh: float = 0.0
    battery_kw: float | None = None  # full in two hours
    battery_efficiency: float = 0.95
    wear_cost: float | None = None  # a tenth of the mean grid price
    shift: float = 0.0
    discomfort: float | None = None  # the same; with none, load would move for no gain
    grid_co2: float = 0.4
    fossil_co2: float = CO2_PER_KWH

    @classmethod
    def of(cls, given: Mapping[str, object]) -> "Assumptions":
        """From flags or keywords. `None` leaves the default."""
        for name in ("buy", "sell"):
            if given.get(name) is None:
                raise InputError(f"{flag(name)} is missing; give a price per kWh, such as 0.25")
        return cls("", "").changed(given)

    def changed(self, given: Mapping[str, object]) -> "Assumptions":
        named = {known_name(name): value for name, value in given.items()}
        values = {name: _value(name, value) for name, value in named.items() if value is not None}
        return replace(self, **values)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def known_name(text: str) -> str:
    """The field that a flag or keyword stands for."""
    name, names = text.strip(" -").replace("-", "_"), [f.name for f in fields(Assumptions)]
    if name not in names:
        close = get_close_matches(name, names, 1)
        cure = f"did you mean {close[0]}?" if close else f"expected one of {', '.join(names)}"
        raise InputError(f"{text!r} is not something that a comparison assumes; {cure}")
    return name


def number(given: Fields, key: str, name: str) -> float:
    """The value at `key`, within the range of the assumption `name`."""
    low, high = _RANGES.get(name, (0, LARGEST))
    return given.number(key, low=low, high=high)


def _value(name: str, value: object) -> Any:
    if name in _PRICES:
        return str(value).strip()
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise InputError(f"{flag(name)} is {value!r}; expected {' or '.join(_CHOICES[name])}")
        return value
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{flag(name)} is {value!r}; expected a number")
    with suppress(ValueError):
        result = number(Fields({flag(name): float(value)}), flag(name), name)
        return int(result) if name == "seed" else result
    raise InputError(f"{flag(name)} is {value!r}; expected a number such as 0.25")
