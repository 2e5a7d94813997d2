from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.tariff import Tariff
from peerwatt.markets import bidding
from tests.markets.communities import FIRST, communities, metered

READINGS = metered(np.random.default_rng(0).integers(-(10**6), 10**6, (500, 8)))


def test_forecast_error_is_unbiased_seeded_and_of_the_given_size():
    error = bidding.forecast(READINGS, 0.1, seed=1).net / READINGS.net - 1
    assert (error.mean(), error.std()) == pytest.approx((0, 0.1), abs=0.005)
    other = bidding.forecast(READINGS, 0.1, seed=2).net / READINGS.net - 1
    assert abs(np.corrcoef(error.ravel(), other.ravel())[0, 1]) < 0.05
    assert (bidding.forecast(READINGS, 0, seed=1).net == READINGS.net).all()
    assert bidding.forecast(READINGS, 1, seed=1).imported.min() == 0
    with pytest.raises(InputError, match="forecast error"):
        bidding.forecast(READINGS, 10, seed=1)


def test_a_member_acts_the_same_in_any_window_and_company():
    def orders(readings):
        tariff, fossil = Tariff.flat(READINGS.span, 300_000, 80_000), np.zeros(8, bool)
        book = bidding.bids(bidding.forecast(readings, 0.2, seed=3), tariff, fossil, seed=3)
        names = [book.members[member] for member in book.member]
        return list(zip(names, book.slot, book.is_sell, book.energy, book.price, strict=True))

    span, some = Span(FIRST + 7, 30), [5, 2]
    part = replace(metered(READINGS.net[:, some]), members=("m5", "m2")).window(span)
    assert orders(part) == [
        order
        for order in orders(READINGS)
        if order[0] in part.members and span.first <= order[1] < span.end
    ]


@given(communities(), st.integers(0, 200_001))
def test_bids_offer_net_energy_inside_the_band_with_room_for_the_tax(community, tax):
    readings, tariff = community
    fossil = np.arange(len(readings.members)) % 2 == 0
    book = bidding.bids(readings, replace(tariff, carbon_tax=tax), fossil, seed=0)
    row = book.slot - FIRST
    offered = np.zeros_like(readings.net)
    offered[row, book.member] = np.where(book.is_sell, -book.energy, book.energy)
    assert (offered == readings.net * (tariff.sell <= tariff.buy)[:, None]).all()
    buy, sell = tariff.buy[row], tariff.sell[row]
    assert ((sell <= book.price) & (book.price <= buy)).all()
    taxed = book.is_sell & fossil[book.member]
    assert (book.price >= np.minimum(sell + tax / 2, buy))[taxed].all()
