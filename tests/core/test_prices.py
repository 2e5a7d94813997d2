from datetime import date

import numpy as np
import pytest

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.errors import InputError
from peerwatt.core.prices import DAY_MINUTES, FlatPrice, PriceSeries, TimeOfUse
from peerwatt.core.units import MAX_PRICE

VIENNA = Calendar(60, "Europe/Vienna")


def daily(*changes):
    return TimeOfUse(tuple((d * DAY_MINUTES + m, p) for d in range(7) for m, p in changes))


def day(*parts):
    return VIENNA.round_of(VIENNA.first_slot_of(date(*parts)))


def series(prices, seconds, first=0):
    start = first + seconds * np.arange(len(prices))
    return PriceSeries("spot.csv", start, start + seconds, np.array(prices))


def test_flat():
    assert FlatPrice(-5).over(VIENNA, Span(9, 2)).tolist() == [-5, -5]


@pytest.mark.parametrize(("when", "night"), [((2024, 3, 31), 6), ((2024, 10, 27), 8)])
def test_time_of_use_follows_the_wall_clock(when, night):
    assert daily((0, 1), (420, 2)).over(VIENNA, day(*when)).tolist() == [1] * night + [2] * 17


def test_a_change_within_a_slot_gives_the_mean():
    assert daily((0, 100), (75, 200)).over(VIENNA, day(2025, 1, 19))[:3].tolist() == [100, 175, 200]


def test_the_week_wraps_round():
    assert TimeOfUse(((60, 1), (120, 2))).over(VIENNA, day(2025, 1, 20))[:3].tolist() == [2, 1, 2]


def test_a_series_on_longer_and_shorter_slots():
    prices = series([10, -30, 50, 70], 1800)
    assert prices.over(Calendar(60), Span(0, 2)).tolist() == [-10, 60]
    assert prices.over(Calendar(15), Span(1, 3)).tolist() == [10, -30, -30]


def test_a_year_of_the_highest_price_is_exact():
    assert (series([MAX_PRICE] * 8760, 3600).over(Calendar(60), Span(0, 8760)) == MAX_PRICE).all()


@pytest.mark.parametrize(("span", "time"), [(Span(0, 2), "00:00"), (Span(1, 2), "02:00")])
def test_a_slot_that_the_series_does_not_cover_is_named(span, time):
    with pytest.raises(InputError, match=f"spot.csv has no price for 1970-01-01T{time}"):
        series([1, 2, 3], 1800, first=3600).over(Calendar(60), span)
