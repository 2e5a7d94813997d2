"""The `retailer` section of a scenario: wholesale prices, price limits and demand response."""

from dataclasses import dataclass, fields

import numpy as np

from peerwatt.core.arithmetic import FloatArray, IntArray
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, format_micro, to_micro
from peerwatt.markets.fields import LARGEST, Fields
from peerwatt.markets.scenario import Scenario

_DEFAULT_ELASTICITY = -0.3
_DEFAULT_DISCOUNT_PERCENT = 5


@dataclass(frozen=True, eq=False)
class Terms:
    """Prices are per kWh, in millionths, and arrays have a value for each slot.

    In the paper's symbols, `wholesale_buy` is PRE, `wholesale_sell` PSE, `base_price` Bp,
    `max_price` PRS_max and `elasticity` α.
    """

    wholesale_buy: IntArray
    wholesale_sell: IntArray
    base_price: int
    max_price: IntArray
    min_feed_in: IntArray
    min_peer_discount: int  # millionths of the retail price
    elasticity: float
    duos: int
    luos: int
    reward: IntArray
    penalty: IntArray
    time_of_use: tuple[str, ...]  # each slot's period


def millionths(values: FloatArray) -> IntArray:
    return np.asarray(np.rint(values * MICRO), np.int64)


def parse_terms(scenario: Scenario) -> Terms:
    known = [field.name for field in fields(Terms)]
    given = Fields({"retailer": scenario.retailer}).section("retailer", known)

    def series(key: str, default: float | None = None, low: float = -LARGEST) -> IntArray:
        return millionths(given.series(key, scenario.span.count, default, low=low))

    def number(key: str, default: float | None, low: float = 0, high: float = LARGEST) -> int:
        return to_micro(given.number(key, default, low=low, high=high), key)

    return Terms(
        wholesale_buy=series("wholesale_buy"),
        wholesale_sell=series("wholesale_sell"),
        base_price=number("base_price", None, low=0.001),
        max_price=series("max_price"),
        min_feed_in=series("min_feed_in", 0.0),
        min_peer_discount=number("min_peer_discount", 0.0, high=0.99),
        elasticity=given.number("elasticity", 0.0, low=-10, high=0),
        duos=number("duos", 0.0),
        luos=number("luos", 0.0),
        reward=series("reward", 0.0, low=0),
        penalty=series("penalty", 0.0, low=0),
        time_of_use=_periods(given, scenario),
    )


def _periods(given: Fields, scenario: Scenario) -> tuple[str, ...]:
    if "time_of_use" not in given:
        slots = range(scenario.span.first, scenario.span.end)
        return tuple(_usual_period(scenario.calendar, slot) for slot in slots)
    names, count = given.data["time_of_use"], scenario.span.count
    if not isinstance(names, list) or len(names) != count:
        raise given.error("time_of_use", f'is not a list of {count} names such as "peak"')
    named = Fields({f"time_of_use[{i}]": name for i, name in enumerate(names)}, path=given.path)
    return tuple(named.text(key).casefold() for key in named.data)


def _usual_period(calendar: Calendar, slot: int) -> str:
    """The periods of the paper's case study, by the local clock."""
    hour = calendar.start(slot).hour
    return "off" if hour < 8 else "mid" if hour < 12 or hour in (18, 19) else "peak"


def slot_name(calendar: Calendar, span: Span, row: int) -> str:
    return f"slot {row} ({calendar.start(span.first + row):%Y-%m-%d %H:%M})"


def default_terms(tariff: Tariff, calendar: Calendar) -> Json:
    """Terms for a retailer who never charges more, and never pays less, than a grid tariff.

    Wholesale energy costs halfway from the feed-in price up to the round's lowest grid price.
    """
    buy, sell = tariff.buy, tariff.sell
    if np.any(sell > buy):
        row = int(np.argmax(sell > buy))
        raise InputError(
            f"in {slot_name(calendar, tariff.span, row)} the feed-in price of "
            f"{format_micro(sell[row])} is above the grid price of {format_micro(buy[row])}, so no "
            "retailer can match both; correct the tariff or choose another mechanism"
        )
    # The discount leaves room for a fixed peer price wherever the tariff allows one.
    if sell.max() <= buy.min():
        room = [(int(buy.min()), int(sell.max()))]
    else:
        room = list(zip(buy.tolist(), sell.tolist(), strict=True))
    percents = [100 * (high - low) // high for high, low in room if high > 0]
    return {
        "wholesale_buy": (np.maximum(sell, (sell + buy.min()) // 2) / MICRO).tolist(),
        "wholesale_sell": _prices(sell),
        "base_price": max(round(float(np.abs(buy).mean()) / MICRO, 6), 0.001),
        "max_price": _prices(buy),
        "min_feed_in": _prices(sell),
        "min_peer_discount": min([_DEFAULT_DISCOUNT_PERCENT, *percents]) / 100,
        "elasticity": _DEFAULT_ELASTICITY,
        "duos": tariff.grid_fee / MICRO,
        "luos": tariff.local_fee / MICRO,
    }


def _prices(values: IntArray) -> float | list[float]:
    whole: FloatArray = values / MICRO
    return float(whole[0]) if np.all(values == values[0]) else whole.tolist()
