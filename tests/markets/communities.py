"""Random communities, and the rules that every metered clearing must keep."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.flows import flows
from peerwatt.core.ledger import GRID, NETWORK, Kind
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, ROUNDING_BOUND

FIRST = 480_000  # a UTC midnight, in hours

energies = (
    st.just(0) | st.integers(-5, 5) | st.integers(-(10**7), 10**7) | st.integers(-(10**11), 10**11)
)
prices = st.just(0) | st.integers(-300_000, 900_000) | st.integers(0, 10**8)


def metered(net, minutes=60):
    net = np.array(net, np.int64)
    return Readings(
        Calendar(minutes),
        Span(FIRST * 60 // minutes, len(net)),
        tuple(f"m{i}" for i in range(net.shape[1])),
        np.maximum(net, 0),
        np.maximum(-net, 0),
        np.zeros(net.shape, np.uint8),
    )


def kwh(values):
    return np.rint(np.array(values) * MICRO).astype(np.int64)


@st.composite
def communities(draw, fees=False):
    """Readings and a tariff, with empty slots and zero, negative and inverted prices."""
    slots, members = draw(st.integers(1, 6)), draw(st.integers(1, 7))
    readings = metered(
        draw(arrays(np.int64, (slots, members), elements=energies, fill=st.nothing()))
    )
    sell, local = (draw(arrays(np.int64, slots, elements=prices)) for _ in range(2))
    buy = sell + draw(arrays(np.int64, slots, elements=st.integers(1, 10**6) | prices))
    local_fee, grid_fee = sorted(draw(st.integers(0, 90_000)) if fees else 0 for _ in range(2))
    return readings, Tariff(readings.span, buy, sell, local, 0, local_fee, grid_fee)


def check_ledger(lines, readings, tariff):
    """What the contract demands of each line, and that the lines account for the meters."""
    assert (np.diff(lines.slot) >= 0).all()
    for slot, payer, payee, energy, amount, kind in lines.rows():
        buy, sell = (int(price[slot - tariff.span.first]) for price in (tariff.buy, tariff.sell))
        assert energy > 0
        assert payer != payee
        if kind in (Kind.PEER, Kind.HUB):
            assert min(payer, payee) >= 0
            assert sell <= buy
            low, high, slack = sell, buy, ROUNDING_BOUND
        elif kind in (Kind.GRID, Kind.HUB_GRID):
            assert min(payer, payee) == GRID
            low = high = buy if payee == GRID else sell
            slack = Fraction(1, 2)
        else:
            assert payee == NETWORK
            low = high = {Kind.LOCAL_FEE: tariff.local_fee, Kind.GRID_FEE: tariff.grid_fee}[kind]
            slack = Fraction(1, 2)
        assert Fraction(energy * low, MICRO) - slack <= amount
        assert amount <= Fraction(energy * high, MICRO) + slack
    energy = flows(lines, readings.span, len(readings.members))
    assert (energy.net == readings.net).all()
    assert (energy.bought.sum(axis=1) == energy.sold.sum(axis=1)).all()
    return energy


def slot_by_slot(clear, readings):
    """The rows of clearing each slot alone."""
    slots = range(readings.span.first, readings.span.end)
    return [row for slot in slots for row in clear(readings.window(Span(slot, 1))).lines.rows()]
