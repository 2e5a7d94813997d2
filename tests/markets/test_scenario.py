from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.core.errors import InputError
from peerwatt.markets.assets import carry_over
from peerwatt.markets.scenario import MAX_MEMBERS, parse_household, parse_scenario
from tests.markets.scenarios import example, scenario_json

BATTERY = {"capacity_kwh": 10, "min_kwh": 1, "initial_kwh": 5, "power_kw": 4, "efficiency": 0.9}


def household(slots=2, slot_hours=1.0, **fields):
    return parse_household({"id": "ann", "demand_kwh": 1} | fields, slots, slot_hours)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"battery": BATTERY | {"initial_kwh": 11}}, "battery.initial_kwh is 11, above capacity"),
        ({"battery": BATTERY | {"initial_kwh": 0}}, "battery.initial_kwh is 0, below min_kwh"),
        ({"battery": BATTERY | {"efficiency": 95}}, "battery.efficiency is 95"),
        ({"battery": BATTERY | {"self_discharge": 0.1, "power_kw": 0.1}}, "battery.power_kw"),
        ({"battery": {"capacity_kwh": 5}}, "battery.power_kw is missing"),
        ({"battery": 5}, "battery is 5; expected an object"),
        ({"batery": BATTERY}, "batery is not a known field; did you mean battery"),
        ({"generation_kwh": [1, 2, 3]}, "generation_kwh has 3 values; expected 2"),
        ({"demand_kwh": [1, -2]}, r"demand_kwh\[1\] is -2"),
        ({"demand_kwh": [1, None]}, r"demand_kwh\[1\] is null"),
        ({"demand_kwh": [1, float("nan")]}, r"demand_kwh\[1\] is nan"),
        ({"demand_kwh": [True, 1]}, r"demand_kwh\[0\] is true"),
        ({"demand_kwh": "1,5"}, "demand_kwh is '1,5'; expected a number"),
        ({"flexibility": {"min_total_ratio": 3}}, "flexibility.min_total_ratio is 3, above"),
        ({"flexibility": {"min_ratio": 0.2, "discomfort": 1}}, "flexibility.min_ratio is 0.2"),
        ({"rewards": {"window": [1, 0]}}, "rewards need demand that can move"),
        ({"latitude": 48.2}, "longitude is missing"),
        ({"position_km": [0, 0], "latitude": 1, "longitude": 1}, "position_km stands beside"),
    ],
)
def test_an_impossible_household_is_refused_by_member_and_field(fields, message):
    with pytest.raises(InputError, match=f"^member 'ann': {message}"):
        household(**fields)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"version": 2, "new": 1}, "version is not 1"),
        ({"slot_minutes": 45}, "slot_minutes is 45"),
        ({"start": "03/03/2025"}, "start is '03/03/2025'"),
        ({"start": "2025-03-03T00:10Z"}, "start of a 60-minute slot"),
        ({"start": "0001-01-01T00:00+08:00"}, "check the year"),
        ({"members": []}, "members has no member"),
        ({"members": [7]}, "member 1: its entry is 7"),
        ({"members": [{"demand_kwh": 1}]}, "member 1: id is missing"),
        ({"members": [{"id": "a", "demand_kwh": 1}] * 2}, "member 2: id is 'a'"),
        ({"members": [{}] * (MAX_MEMBERS + 1)}, "the limits are"),
        ({"tariff": {"buy": [1, 2], "sell": 0}}, "tariff.buy has 2 values; expected 24"),
    ],
)
def test_an_impossible_scenario_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        parse_scenario(example() | fields)


def test_the_short_series_is_named_even_when_it_comes_first():
    data = example()
    data["members"][0]["demand_kwh"].pop()
    with pytest.raises(InputError, match="'prosumer1': demand_kwh has 23 values; expected 24"):
        parse_scenario(data)


def test_a_local_start_is_read_in_the_time_zone():
    data = scenario_json({"id": "ann", "demand_kwh": [1]})
    local = data | {"start": "2025-06-01", "timezone": "Europe/Vienna", "version": 1}
    assert parse_scenario(local).span == parse_scenario(data).span


def test_wind_follows_the_cube_between_cut_in_rating_and_cut_out():
    wind = {"speed_m_s": [2.9, 5, 10, 20, 25], "swept_area_m2": 10, "rated_kw": 3}
    generation = household(5, 0.5, wind=wind).generation
    assert generation == pytest.approx(np.array([0, 0.30625, 2.45, 3, 0]) / 2)


def test_pv_adds_to_the_given_generation():
    pv = {"peak_kw": 4, "irradiance_w_m2": [0, 500], "performance_ratio": 0.8}
    assert household(2, 0.25, pv=pv, generation_kwh=1).generation == pytest.approx([1, 1.4])


def test_a_full_cycle_takes_its_share_of_the_capacity():
    day = {"charge_kwh": [10, 0], "discharge_kwh": [0, 10], "level_kwh": [10, 6]}
    after = carry_over(BATTERY | {"fade_per_cycle": 0.01, "throughput_kwh": 7}, day)
    assert after["capacity_kwh"] == pytest.approx(9.9)
    assert (after["initial_kwh"], after["throughput_kwh"]) == (6, 27)


@given(st.floats(0, 500), st.floats(0, 11), st.floats(0, 0.1), st.floats(0, 0.5))
def test_a_battery_carried_over_is_valid_input(energy, level, fade, leak):
    day = {"charge_kwh": [energy], "discharge_kwh": [energy], "level_kwh": [level]}
    after = carry_over(BATTERY | {"fade_per_cycle": fade, "self_discharge": leak}, day)
    assert household(battery=after).battery.initial_kwh <= max(level, 1)


@pytest.mark.parametrize("start", ["2025-06-01T00:00+05:30", "2025-06-01T00:30+05:30"])
def test_slots_may_follow_local_or_utc_hours(start):
    read = parse_scenario(scenario_json({"id": "ann", "demand_kwh": [1]}) | {"start": start})
    assert read.calendar.start(read.span.first) == datetime.fromisoformat(start)
