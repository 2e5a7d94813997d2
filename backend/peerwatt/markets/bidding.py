"""Forecasts and bids of simulated members.

Every draw depends only on the seed, the member's id and the slot, so a member behaves the same
whatever the period and whoever else takes part.
"""

import math
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray, mul_div
from peerwatt.core.errors import InputError
from peerwatt.core.orders import OrderBook
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO

# How much of the band a member keeps back at most. Above a half, some bids miss some asks.
MARGIN = 0.7


def forecast(readings: Readings, error: float, seed: int) -> Readings:
    """The readings as foreseen, without bias and with a relative standard deviation `error`."""
    if not 0 <= error <= 1:
        raise InputError(f"the forecast error is {error}; expected 0 to 1, such as 0.1 for 10 %")
    # Three uniform draws make a bell curve with no far tail.
    bell = 2 * sum(_draws(readings, seed, f"forecast {i}") - 0.5 for i in range(3))
    factor = _millionths(1 + np.clip(error * bell, -1, 1))
    generation = readings.generation
    return replace(
        readings,
        imported=mul_div(readings.imported, factor, MICRO),
        exported=mul_div(readings.exported, factor, MICRO),
        generation=None if generation is None else mul_div(generation, factor, MICRO),
    )


def bids(
    readings: Readings, tariff: Tariff, fossil: BoolArray, seed: int, margin: float = MARGIN
) -> OrderBook:
    """One order for each member and slot with net energy, priced inside the slot's band."""
    tariff, net = tariff.window(readings.span), readings.net
    row, member = np.nonzero((net != 0) & (tariff.sell <= tariff.buy)[:, None])
    # Equal prices are ranked by arrival, which must not depend on the order of the columns.
    arrival = np.lexsort((_draws(readings, seed, "arrival")[row, member], row))
    row, member = row[arrival], member[arrival]
    is_sell, buy = net[row, member] < 0, tariff.buy[row]
    # A fossil seller may get as little as the ask less half the tax.
    room = (is_sell & fossil[member]) * math.ceil(tariff.carbon_tax / 2)
    floor = np.minimum(tariff.sell[row] + room, buy)
    kept = _millionths(margin * _draws(readings, seed, "margin")[row, member])
    back = mul_div(buy - floor, kept, MICRO)
    return OrderBook(
        members=readings.members,
        fossil=fossil,
        member=member,
        slot=readings.span.first + row,
        is_sell=is_sell,
        energy=np.abs(net[row, member]),
        price=np.where(is_sell, floor + back, buy - back),
    )


def _millionths(values: FloatArray) -> IntArray:
    return np.asarray(np.rint(values * MICRO), np.int64)


def _draws(readings: Readings, seed: int, purpose: str) -> FloatArray:
    """Uniform numbers in [0, 1) as (slots, members), from one Philox stream for each member."""
    span = readings.span
    draws = np.empty((span.count, len(readings.members)))
    step, skipped = divmod(int(span.first), 4)  # each step of the counter gives four numbers
    for column, name in enumerate(readings.members):
        key = blake2b(f"{seed}/{purpose}/{name}".encode(), digest_size=16).digest()
        stream = np.random.Philox(counter=step, key=int.from_bytes(key))
        draws[:, column] = stream.random_raw(skipped + span.count)[skipped:] / 2.0**64
    return draws
