"""An auction's result in JSON units: totals, each order's outcome, and the curves."""

import math

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.clearing import Clearing, Json
from peerwatt.core.errors import InputError
from peerwatt.core.orders import OrderBook
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets.auction.admission import Outcome, ranked_prices
from peerwatt.markets.auction.matching import Matching, line_up, match

CO2_PER_KWH = 0.7  # kg; a round figure for a small engine, to be replaced by the real one


def clear(
    book: OrderBook,
    *,
    uniform: bool = False,
    carbon_tax: int = 0,
    co2_per_kwh: float = CO2_PER_KWH,
    tariff: Tariff | None = None,
) -> Clearing:
    """`match`, with totals. `detail` lists the `orders` as they arrived, and the `slots`."""
    if not 0 <= co2_per_kwh <= 1000:
        raise InputError(f"the CO2 factor is {co2_per_kwh}; expected kg per kWh, such as 0.7")
    result = match(book, uniform=uniform, carbon_tax=carbon_tax, tariff=tariff)
    volume = int(result.volume.sum())
    fossil = int(result.filled[book.is_sell & book.fossil[book.member]].sum())
    totals: Json = {
        "surplus": from_micro(result.surplus),
        "shift_kwh": from_micro(result.shift.sum()),
        "fossil_kwh": from_micro(fossil),
        "renewable_kwh": from_micro(volume - fossil),
        "co2_kg": from_micro(round(fossil * co2_per_kwh)),
    }
    if result.price is not None:
        paid = math.fsum(result.price * result.volume.astype(np.float64))
        totals["price"] = from_micro(round(paid / volume)) if volume else None
    detail = {"orders": _orders(book, result), "slots": _slots(result)}
    return Clearing(book.members, result.lines, totals=totals, detail=detail)


def curves(book: OrderBook, slot: int, carbon_tax: int = 0, uniform: bool = False) -> Json:
    """One slot's `supply` and `demand` as steps `{from_kwh, to_kwh, price}`, with no names.

    The auction's demand ascends, and its supply starts at the shift. The pool's demand descends,
    and both start at zero. Either way, each trade lies where demand is at or above supply.
    """
    mine = book.slot == slot
    columns = (book.member, book.slot, book.is_sell, book.energy, book.price)
    book = OrderBook(book.members, book.fossil, *(column[mine] for column in columns))
    result = match(book, uniform=uniform, carbon_tax=carbon_tax)
    standing = result.outcome < Outcome.BAD_QUANTITY.value
    queue = line_up(book, ranked_prices(book, carbon_tax), standing, uniform)
    volume, shift = int(result.volume.sum()), int(result.shift.sum())
    direction = -1 if uniform else 1
    return {
        "supply": _steps(queue.supply, queue.ranked, 0 if uniform else shift),
        "demand": _steps(queue.demand[::direction], queue.ranked[::direction], 0),
        "traded_kwh": from_micro(volume),
        "shift_kwh": from_micro(shift),
        "price": from_micro(result.price[0]) if volume and result.price is not None else None,
    }


def _steps(energy: IntArray, ranked: IntArray, start: int) -> list[Json]:
    """Orders at one price make one step."""
    ends, ranked = start + np.cumsum(energy[energy > 0]), ranked[energy > 0]
    steps = []
    for price, end in dict(zip(ranked.tolist(), ends.tolist(), strict=True)).items():
        steps.append({"from_kwh": start / MICRO, "to_kwh": end / MICRO, "price": price / 2 / MICRO})
        start = end
    return steps


def _orders(book: OrderBook, result: Matching) -> list[Json]:
    told = [{"outcome": o.label, "refused": o.refused, "reason": o.reason} for o in Outcome]
    columns = (book.member, book.slot, book.is_sell, book.energy, book.price, result.filled)
    return [
        {
            "member": book.members[member],
            "slot": slot,
            "side": "sell" if is_sell else "buy",
            "kwh": energy / MICRO,
            "price": price / MICRO,
            "filled_kwh": filled / MICRO,
            **told[outcome],
        }
        for member, slot, is_sell, energy, price, filled, outcome in zip(
            *(column.tolist() for column in columns), result.outcome.tolist(), strict=True
        )
    ]


def _slots(result: Matching) -> list[Json]:
    slots: list[Json] = []
    for i, (slot, volume) in enumerate(zip(result.slots, result.volume, strict=True)):
        row: Json = {
            "slot": int(slot),
            "traded_kwh": from_micro(volume),
            "shift_kwh": from_micro(result.shift[i]),
        }
        if result.price is not None:
            row["price"] = from_micro(result.price[i]) if volume else None
        slots.append(row)
    return slots
