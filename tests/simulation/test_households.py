import numpy as np
import pytest

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.errors import InputError
from peerwatt.core.units import MICRO
from peerwatt.markets.scenario import parse_household
from peerwatt.meters.households import households, traits

CALENDAR = Calendar(60, "Europe/Vienna")
YEAR = CALENDAR.period("2025-01-01", "2026-01-01")
STARTS = [CALENDAR.start(slot) for slot in range(YEAR.first, YEAR.end)]
HOUR, MONTH, WEEKDAY = np.array([(t.hour, t.month, t.weekday()) for t in STARTS]).T
HOMES = traits(30, seed=1)
SOLAR = [i for i, home in enumerate(HOMES) if home.pv_kw]
WIND = [i for i, home in enumerate(HOMES) if home.wind_kw]


@pytest.fixture(scope="module")
def year():
    return households(30, CALENDAR, YEAR, seed=1)


def test_load_has_a_households_size_and_rhythm(year):
    load = year.consumed / MICRO
    assert load.min() > 0
    assert load.max() < 6
    assert load.sum(axis=0) / 365 == pytest.approx([home.daily_kwh for home in HOMES], rel=0.2)
    total = load.sum(axis=1)
    workday = [total[(hour == HOUR) & (WEEKDAY < 5)].mean() for hour in range(24)]
    assert workday[19] > workday[7] > workday[10] > workday[2]
    assert total[(HOUR == 12) & (WEEKDAY >= 5)].mean() > 1.2 * workday[12]
    assert total[MONTH == 1].mean() > 1.2 * total[MONTH == 7].mean()


def test_panels_follow_the_sun_and_share_their_clouds(year):
    output = year.generation[:, SOLAR] / MICRO / [HOMES[i].pv_kw for i in SOLAR]
    assert np.all((output.sum(axis=0) > 850) & (output.sum(axis=0) < 1300))
    assert output.max() < 1
    assert not output[(HOUR < 4) | (HOUR > 21)].any()
    assert output[MONTH == 6].sum() > 3 * output[MONTH == 12].sum()
    noon = output[(HOUR == 12) & (MONTH == 6)]
    assert noon.min() < 0.6 * noon.max()
    assert np.corrcoef(noon.T).min() > 0.9


def test_turbines_share_their_wind(year):
    output = year.generation[:, WIND] / MICRO / [HOMES[i].wind_kw for i in WIND]
    assert 0.12 < output.mean() < 0.3
    assert output[HOUR == 2].any()
    assert 0.8 < np.corrcoef(output.T)[0, 1] < 1


def test_only_homes_with_equipment_generate(year):
    assert year.generation.any(axis=0).tolist() == [home.generates for home in HOMES]
    assert sum(home.fossil for home in HOMES) == 1
    assert not (year.imported * year.exported).any()


@pytest.mark.parametrize("count", [1, 7, 300])
def test_a_home_reads_the_same_in_any_window_and_village(year, count):
    clocks_change = Span(CALENDAR.parse_slot("2025-10-25T05:00", "start"), 50)
    part, whole = households(count, CALENDAR, clocks_change, seed=1), year.window(clocks_change)
    assert np.array_equal(part.net[:, :30], whole.net[:, :count])
    assert traits(count, seed=1)[:30] == HOMES[:count]
    assert not np.array_equal(part.net, households(count, CALENDAR, clocks_change, seed=2).net)


def test_shorter_slots_hold_the_same_energy(year):
    calendar = Calendar(5, "Europe/Vienna")
    june = households(30, calendar, calendar.period("2025-06-01", "2025-07-01"), seed=1)
    assert june.consumed.sum() == pytest.approx(year.consumed[MONTH == 6].sum(), rel=0.02)
    assert june.generation.sum() == pytest.approx(year.generation[MONTH == 6].sum(), rel=0.02)


def test_traits_are_members_of_a_scenario():
    parsed = [parse_household(home.as_json() | {"demand_kwh": 1}, 24, 1) for home in HOMES]
    assert [bool(p.battery) for p in parsed] == [bool(home.battery_kwh) for home in HOMES]
    assert [bool(p.flexibility) for p in parsed] == [home.flexible for home in HOMES]
    assert len({p.position_km for p in parsed}) == len(HOMES)


@pytest.mark.parametrize("count", [0, 10_001])
def test_a_village_has_a_limited_size(count):
    with pytest.raises(InputError, match="expected 1 to 10,000"):
        traits(count)
