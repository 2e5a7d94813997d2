"""Mistakes that importers of meter data are known to make."""

import random
from datetime import timedelta

import pytest

from peerwatt.core.arithmetic import cost
from peerwatt.meters.tariffs import read_tariff
from tests.meters.helpers import first_start, kwh, nem12, nem12_day, quality, times, warned

VIENNA = {"timezone": "Europe/Vienna"}
HEADER = "time,import_kwh"


def rows(moments, values, form="%Y-%m-%d %H:%M"):
    return [f"{moment:{form}},{value}" for moment, value in zip(moments, values, strict=True)]


def hourly(values, header=HEADER):
    return [header, *rows(times("2025-01-14", len(values), 60), values)]


def uneven(count):
    return [1 + i * 7 % 11 for i in range(count)]


@pytest.mark.parametrize("values", [[1] * 100, uneven(100)])
@pytest.mark.parametrize("newest_first", [False, True])
def test_the_repeated_autumn_hour_is_not_a_duplicate(load, values, newest_first):
    lines = rows(times("2024-10-27", 100), values)
    loaded = load([HEADER, *(lines[::-1] if newest_first else lines)], **VIENNA)
    assert kwh(loaded) == values
    assert loaded.warnings == []


def test_shuffled_rows_keep_the_total_of_the_autumn_day(load):
    lines = rows(times("2024-10-27", 100), uneven(100))
    random.Random(1).shuffle(lines)
    loaded = load([HEADER, *lines], **VIENNA)
    assert sum(kwh(loaded)) == sum(uneven(100))
    assert warned(loaded, "may be swapped")


@pytest.mark.parametrize(("day", "count"), [("2024-10-27", 100), ("2024-03-31", 92)])
class TestClockChanges:
    def test_without_a_zone_the_file_is_refused(self, refusal, day, count):
        assert "--timezone" in refusal([HEADER, *rows(times(day, count), [1] * count)])

    def test_end_stamps_on_the_clock(self, load, day, count):
        loaded = load(["end,import_kwh", *rows(times(day, count + 1)[1:], uneven(count))], **VIENNA)
        assert kwh(loaded) == uneven(count)

    def test_end_stamps_that_are_the_start_plus_the_length(self, load, day, count):
        ends = [t.replace(tzinfo=None) + timedelta(minutes=15) for t in times(day, count)]
        assert kwh(load(["end,import_kwh", *rows(ends, uneven(count))], **VIENNA)) == uneven(count)

    def test_hours_that_are_counted(self, load, day, count):
        values = uneven(count // 4)
        lines = [f"{day},{hour},{value}" for hour, value in enumerate(values, 1)]
        assert kwh(load(["date,hour,import_kwh", *lines], **VIENNA)) == values

    @pytest.mark.parametrize("first", [0, 1])
    def test_hours_that_follow_the_clock(self, load, day, count, first):
        values, hours = uneven(count // 4), times(day, count // 4, 60)
        lines = [f"{day},{t.hour + first},{value}" for t, value in zip(hours, values, strict=True)]
        assert kwh(load(["date,hour,import_kwh", *lines], **VIENNA)) == values

    def test_offsets_lead_to_a_zone(self, load, day, count):
        loaded = load([HEADER, *rows(times(day, count), uneven(count), "%Y-%m-%dT%H:%M%z")])
        calendar, span = loaded.readings.calendar, loaded.readings.span
        assert calendar.round_of(span.first) == span
        assert warned(loaded, "fit Europe/")


def test_energy_in_the_hour_that_the_clocks_skip_shows_a_wrong_zone(refusal):
    lines = [HEADER, *rows(times("2024-03-31", 96, zone="UTC"), [1] * 96)]
    assert "row 10: the clocks of Europe/Vienna skip this time" in refusal(lines, **VIENNA)


@pytest.mark.parametrize("header", ["End time,import_kwh", "Messzeitpunkt,Bezug kWh", HEADER])
def test_end_stamps_are_not_taken_as_starts(load, header):
    loaded = load([header, *rows(times("2025-01-14 00:15", 96), uneven(96))], **VIENNA)
    assert first_start(loaded) == "2025-01-14T00:00+01:00"


@pytest.mark.parametrize(("stamps", "first"), [("start", "10:00"), ("end", "09:45")])
def test_a_flag_says_which_end_is_stamped(load, stamps, first):
    loaded = load([HEADER, *rows(times("2025-01-14 10:00", 4), uneven(4))], stamps=stamps)
    assert first_start(loaded) == f"2025-01-14T{first}+00:00"


def test_mean_watts_are_not_summed_as_energy(load):
    assert kwh(load(["time,import (W)", *rows(times("2025-01-14", 4), [1000] * 4)])) == [0.25] * 4


def test_mean_power_follows_a_change_of_interval_but_not_a_gap(load):
    moments = times("2025-01-14 00:30", 6, 30) + times("2025-01-14 04:00", 4, 60)
    moments += times("2025-01-14 10:00", 4, 60)
    loaded = load(["end,import (kW)", *rows(moments, [2] * 14)])
    assert kwh(loaded) == [2] * 7 + [0] * 2 + [2] * 4
    assert quality(loaded) == "A" * 7 + "MM" + "A" * 4


@pytest.mark.parametrize(("minutes", "count"), [(30, 96), (15, 48), (30, 47)])
def test_a_declared_interval_must_fit_the_number_of_values(refusal, minutes, count):
    lines = nem12(f"200,N1,E1,1,E1,,M,kWh,{minutes},", nem12_day("20250114", [1] * count))
    assert f"row 3: the day has {count} values, but intervals of {minutes}" in refusal(lines)


def test_a_declared_interval_must_fit_the_rows(refusal):
    assert "declares intervals of 15" in refusal(["Interval,15 min", *hourly(uneven(6))])


def test_a_channel_that_starts_later_keeps_its_own_days(load):
    loaded = load(
        nem12(
            "200,N1,E1B1,1,E1,,M,kWh,30,",
            nem12_day("20250114", [1] * 48),
            nem12_day("20250115", [1] * 48),
            "200,N1,E1B1,2,B1,,M,kWh,30,",
            nem12_day("20250115", [2] * 48),
        )
    )
    assert kwh(loaded, 0, "exported") == [0] * 48 + [2] * 48
    assert quality(loaded) == "A" * 96
    assert warned(loaded, "N1 export B1 runs only from 2025-01-15")


@pytest.mark.parametrize(("day", "count"), [("2025-01-14", 96), ("2024-10-27", 100)])
def test_a_repeated_day_counts_once(load, day, count):
    lines = rows(times(day, count), uneven(count))
    loaded = load([HEADER, *lines, *lines], **VIENNA)
    assert kwh(loaded) == uneven(count)
    assert warned(loaded, f"{count} repeated values are counted once")


def test_conflicting_values_are_refused_by_name(refusal):
    message = refusal([*hourly([1, 2, 3]), "2025-01-14 01:00,2.5"])
    assert "data import has conflicting values for 2025-01-14T01:00" in message
    assert all(part in message for part in ("2 kWh", "row 3", "2.5 kWh", "row 5"))


@pytest.mark.parametrize("false", [[0], [0, 0], [4000], [4000, 4001], [99999], [5001.9]])
def test_a_counter_that_leaves_its_course_and_comes_back(load, false):
    readings = [5000, 5001, 5002, *false, *(5003 + len(false) + i for i in range(4))]
    loaded = load(hourly(readings))
    assert kwh(loaded) == [1] * (len(readings) - 1)
    assert quality(loaded) == "AA" + "E" * (len(false) + 1) + "AAA"


def test_a_counter_whose_first_reading_is_a_false_zero(load):
    assert kwh(load(hourly([0, 5000, 5001, 5003]), values="cumulative")) == [1, 2]


def test_a_new_meter_leaves_a_gap(load):
    loaded = load(hourly([5000, 5001, 5002, 3, 4, 6], "time,Zählerstand Bezug kWh"))
    assert (kwh(loaded), quality(loaded)) == ([1, 1, 0, 1, 2], "AAMAA")


def test_a_few_rising_values_are_not_a_counter(load):
    assert kwh(load(hourly([1, 2, 3, 4, 5]))) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("blank", ["", "-", "NaN", "n/a", "null"])
def test_a_missing_value_is_not_a_zero(load, blank):
    loaded = load(hourly([1, blank, 0, 2]))
    assert quality(loaded) == "AMAA"
    assert warned(loaded, "missing, not zero")


def test_a_slot_with_one_channel_missing_is_estimated(load):
    assert quality(load(hourly(["1,0", "1,", ",", "2,0"], HEADER + ",export_kwh"))) == "AEMA"


def test_small_slots_are_not_rounded_to_cents(load):
    readings = load([HEADER, *rows(times("2025-01-14", 96), ["0.013"] * 96)]).readings
    tariff = read_tariff("0.2875", "0", readings.calendar, readings.span)
    assert cost(readings.imported[:, 0], tariff.buy).sum() / 1e6 == pytest.approx(0.3588, abs=5e-5)


def test_an_undecidable_day_and_month_are_refused_by_name(load, refusal):
    lines = [HEADER, "03/04/2025 10:00,1", "03/04/2025 11:00,2"]
    assert "row 2: time is '03/04/2025 10:00'" in refusal(lines)
    assert "--date-order" in refusal(lines)
    assert first_start(load(lines, date_order="mdy")).startswith("2025-03-04")


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y-%m-%d %H:%M"])
def test_days_that_follow_each_other_show_the_order(load, form):
    loaded = load([HEADER, *rows(times("2025-04-03", 72, 60), uneven(72), form)])
    assert first_start(loaded).startswith("2025-04-03")
    assert warned(loaded, "--date-order")


def test_midnight_written_as_zero_at_the_end_of_its_day(load):
    values = uneven(48)
    lines = [f"2025-01-{14 + i // 24},{(i + 1) % 24:02}:00,{v}" for i, v in enumerate(values)]
    loaded = load(["date,time,import_kwh", *lines])
    assert (first_start(loaded), kwh(loaded)) == ("2025-01-14T00:00+00:00", values)


def test_a_column_is_a_counter_for_all_meters_or_for_none(load, refusal):
    def table(other):
        first = hourly([f"a,{5000 + i}" for i in range(12)], "time,meter,import_kwh")
        return first + hourly([f"b,{value}" for value in other])[1:]

    assert kwh(load(table(range(12))), 1) == [1] * 11
    assert kwh(load(table([7] * 12)), 1) == [0] * 11
    assert "for some meters only" in refusal(table(uneven(12)))


def test_a_counter_at_rest_is_not_billed_unseen(load):
    assert warned(load(hourly([5000] * 4)), "--values cumulative")
    assert kwh(
        load(hourly([f"{5000 + i},300" for i in range(3)], HEADER + ",export_kwh")), 0, "exported"
    ) == [0, 0]


def test_numbers_of_rows_and_whole_watt_hours_are_not_meters(load):
    numbered = load(hourly(["1,5", "2,3", "3,4"], "time,id,import_kwh"))
    assert (kwh(numbered), numbered.readings.members) == ([5, 3, 4], ("data",))
    wide = load(hourly(["1,5", "2,3", "1,4"], "time,consumer,M3"), direction="import", unit="wh")
    assert wide.readings.members == ("M3", "consumer")


def test_a_second_table_is_not_read_as_more_of_the_first(refusal):
    later = ["time,export_kwh", "2025-01-15 00:00,1"]
    assert "row 6 starts a second table" in refusal([*hourly(uneven(4)), *later])
