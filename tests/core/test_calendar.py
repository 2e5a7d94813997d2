from datetime import date, datetime, timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.core.calendar import SLOT_LENGTHS, Calendar, Span, parse_zone
from peerwatt.core.errors import InputError

ZONES = [
    "Europe/Vienna",
    "Asia/Kolkata",
    "Asia/Kathmandu",
    "Australia/Adelaide",
    "America/Santiago",
    "Australia/Lord_Howe",
    "UTC-03:30",
]


@pytest.mark.parametrize(
    ("zone", "minutes", "day", "slots"),
    [
        ("Europe/Vienna", 15, "2025-03-30", 92),
        ("Europe/Vienna", 15, "2025-10-26", 100),
        ("Europe/Vienna", 5, "2025-10-26", 300),
        ("Australia/Adelaide", 60, "2025-10-05", 23),
        ("Australia/Adelaide", 60, "2025-04-06", 25),
        ("Australia/Lord_Howe", 30, "2025-10-05", 47),
        ("America/Santiago", 60, "2024-09-08", 23),  # a day without a midnight
        ("Asia/Kolkata", 60, "2025-06-01", 24),
    ],
)
def test_a_round_is_a_local_day(zone, minutes, day, slots):
    calendar = Calendar(minutes, zone)
    first = calendar.first_slot_of(date.fromisoformat(day))
    assert calendar.round_of(first) == calendar.round_of(first + slots - 1) == Span(first, slots)


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "Asia/Kathmandu", "UTC-03:30"])
def test_hourly_slots_start_on_the_local_hour(zone):
    calendar = Calendar(60, zone)
    start = calendar.start(calendar.parse_slot("2025-06-01T14:00", "the time"))
    assert start.replace(tzinfo=None) == datetime(2025, 6, 1, 14)


@given(st.sampled_from(ZONES), st.sampled_from(SLOT_LENGTHS), st.integers(15 * 10**8, 19 * 10**8))
def test_rounds_tile_a_year_and_each_keeps_to_one_date(zone, minutes, now):
    calendar = Calendar(minutes, zone)
    slot = calendar.slot_at(now)
    assert calendar.seconds(slot) <= now < calendar.seconds(slot + 1)
    year = Span(slot, 365 * 1440 // minutes)
    rounds = list(calendar.rounds(year))
    assert rounds[0].first <= year.first < year.end <= rounds[-1].end
    assert all(a.end == b.first for a, b in pairwise(rounds))
    assert all(calendar.start(r.first).date() == calendar.start(r.end - 1).date() for r in rounds)


def test_rounds_of_a_fixed_length():
    assert list(Calendar(15, round_slots=4).rounds(Span(6, 3))) == [Span(4, 4), Span(8, 4)]


def test_an_offset_tells_the_repeated_hour_apart():
    period = Calendar(15, "Europe/Vienna").period(
        "2025-10-26T02:00+02:00", "2025-10-26T02:00+01:00"
    )
    assert period.count == 4


def test_a_time_inside_a_slot_means_the_next_one():
    assert Calendar(15).parse_slot("1970-01-01T00:16", "the time") == 2


def test_spans():
    assert Span(2, 5).overlap(Span(4, 9)) == Span(4, 3)
    assert Span(2, 1).overlap(Span(4, 9)).count == 0
    assert Span(4, 3).within(Span(2, 5)) == slice(2, 5)


@pytest.mark.parametrize(("name", "hours"), [("utc", 0), ("UTC+10:00", 10), ("-0330", -3.5)])
def test_fixed_zones(name, hours):
    assert parse_zone(name).utcoffset(None) == timedelta(hours=hours)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Calendar(7), "a slot of 7 minutes"),
        (lambda: Calendar(15, round_slots=0), "a round of 0 slots"),
        (lambda: Calendar(15, "Europe"), "unknown time zone"),
        (lambda: Calendar(15, ""), "unknown time zone"),
        (lambda: Calendar(15).period("June", None), "start of the period"),
        (lambda: Calendar(15).period("2025-06-01", "2025-06-01"), "is empty"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
