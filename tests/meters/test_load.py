"""Several files, several meters, and the calendar."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.core.calendar import SLOT_LENGTHS, Calendar
from peerwatt.core.errors import InputError
from peerwatt.meters.hints import Hints
from peerwatt.meters.load import load_readings
from tests.meters.helpers import first_start, kwh, nem12, nem12_day, quality, times, warned
from tests.paths import EXAMPLES


def table(values, first="2025-01-14", minutes=60, meter=None, column="import_kwh"):
    moments = times(first, len(values), minutes)
    header, id_ = ("time,meter", f",{meter}") if meter else ("time", "")
    rows = [f"{t:%Y-%m-%d %H:%M}{id_},{v}" for t, v in zip(moments, values, strict=True)]
    return [f"{header},{column}", *rows]


def test_the_example_needs_no_hint_and_gives_no_warning():
    loaded = load_readings([EXAMPLES / "dhaka_day.csv"])
    assert loaded.readings.calendar == Calendar(60, "UTC+06:00")
    assert loaded.readings.members == ("consumer", "pv", "wind")
    assert loaded.readings.generation is None
    assert loaded.warnings == []


def test_a_small_csv_loads_no_spreadsheet_or_xml_library():
    code = (
        "import sys, pathlib, peerwatt.cli.inspect; assert 'numpy' not in sys.modules;"
        "from peerwatt.meters.load import load_readings;"
        "load_readings([pathlib.Path(sys.argv[1])]);"
        "assert not {'python_calamine', 'defusedxml', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, EXAMPLES / "dhaka_day.csv"], check=True)


def test_times_without_a_zone(load, write):
    assert warned(load(table([1, 2])), "read as UTC")
    loaded = load_readings([write(table([1, 2]))], calendar=Calendar(60, "Asia/Kolkata"))
    assert (first_start(loaded), loaded.warnings) == ("2025-01-14T00:00+05:30", [])
    with pytest.raises(InputError, match="give --timezone"):
        load_readings([write(table([1, 2])), EXAMPLES / "dhaka_day.csv"])


@given(
    st.lists(st.integers(0, 10**7), min_size=4, max_size=30),
    st.sampled_from(SLOT_LENGTHS),
    st.sampled_from(SLOT_LENGTHS),
)
def test_resampling_keeps_the_total(load, values, minutes, slot):
    lines = table([f"{value}e-6" for value in values], minutes=minutes)
    loaded = load(lines, slot_minutes=slot, values="interval")
    assert loaded.readings.imported.sum() == sum(values)
    assert ("E" in quality(loaded)) == bool(slot % minutes or len(values) * minutes % slot)


def test_energy_over_finer_slots_is_estimated(load):
    loaded = load(table([1, 2]), slot_minutes=30)
    assert (kwh(loaded), quality(loaded)) == ([0.5, 0.5, 1, 1], "EEEE")


def test_the_slot_fits_the_coarser_meter(write):
    fine, coarse = table([1] * 8, minutes=15, meter="a"), table([1] * 4, minutes=30, meter="b")
    loaded = load_readings([write(fine, "a.csv"), write(coarse, "b.csv")])
    assert (kwh(loaded), quality(loaded), quality(loaded, 1)) == ([2] * 4, "AAAA", "AAAA")


def test_days_are_spread_over_their_real_length(load):
    lines = ["date,import_kwh", "2024-10-26,24", "2024-10-27,25", "2024-10-28,24"]
    assert kwh(load(lines, timezone="Europe/Vienna")) == [1] * 73


def test_files_merge_and_may_overlap(write):
    early = write(table([1, 2, 3], meter="a"), "early.csv")
    late = write(table([3, 4], "2025-01-14 02:00", meter="a", column="Verbrauch kWh"), "late.csv")
    assert kwh(load_readings([late, early, early])) == [1, 2, 3, 4]
    other = write(table([1, 5], meter="a"), "other.csv")
    with pytest.raises(InputError, match=r"early\.csv, row 3.*other\.csv, row 3"):
        load_readings([early, other])


def test_the_step_of_a_counter_between_two_files_is_kept(write):
    early = write(table([500, 501, 502], meter="a"), "early.csv")
    late = write(table([505, 506, 507], "2025-01-14 03:00", meter="a"), "late.csv")
    assert kwh(load_readings([early, late])) == [1, 1, 3, 1, 1]


def test_the_same_energy_in_two_formats_is_not_added(write):
    official = write(nem12("200,a,E1,1,E1,,M,kWh,30,", nem12_day("20250114", [1] * 48)), "a.csv")
    portal = write(table([2, 2], meter="a"), "b.csv")
    with pytest.raises(InputError, match="both give the energy"):
        load_readings([official, portal], Hints(timezone="UTC+10:00"))


def test_files_without_an_id_merge_only_when_told(write):
    paths = [write(table([1, 2]), "ann.csv"), write(table([3, 4], "2025-01-14 02:00"), "bob.csv")]
    assert load_readings(paths).readings.members == ("ann", "bob")
    assert kwh(load_readings(paths, Hints(meter="ann"))) == [1, 2, 3, 4]
    with pytest.raises(InputError, match="have the same name"):
        load_readings([paths[0], write(table([1, 2]), "other/ann.csv")])


def test_a_members_meters_add_up(write):
    paths = [
        write(table([1, 1, "", "", 1], meter="m1"), "1.csv"),
        write(table([2, 2, "", 2], "2025-01-14 01:00", meter="m2"), "2.csv"),
        write(table([7, 7], meter="m3"), "3.csv"),
    ]
    loaded = load_readings(paths, owners={"m1": "ann", "m2": "ann"})
    assert loaded.readings.members == ("ann", "m3")
    assert (kwh(loaded), quality(loaded)) == ([1, 3, 2, 0, 3], "AAEMA")
    assert quality(loaded, 1) == "AAMMM"
    assert warned(loaded, "only part of")


def test_estimates_and_substitutes_are_marked(load):
    lines = table(["1,,measured", "2,,estimated", ",3,"], column="Bezug kWh,Ersatzwert,Status")
    loaded = load(lines)
    assert (kwh(loaded), quality(loaded)) == ([1, 2, 3], "AEE")


def test_inspect_lists_gaps(cli, write):
    path = write(table([1, "", "", 2.5], meter="a"))
    meter = cli("inspect", path, "--timezone", "UTC+02:00", "--json").json["meters"]["a"]
    assert (meter["import_kwh"], meter["intervals"]) == (3.5, 4)
    assert meter["last_start"] == "2025-01-14T03:00:00+02:00"
    assert meter["gaps"] == [
        {"from": "2025-01-14T01:00:00+02:00", "to": "2025-01-14T03:00:00+02:00", "slots": 2}
    ]
    run = cli("inspect", path)
    assert "'import_kwh' is import, as energy in kWh" in run.out
    assert "missing, not zero" in run.err


def test_a_profile_keeps_the_flags_and_yields_to_new_ones(cli, write, tmp_path):
    path, profile = write(table([4, 4], minutes=15, column="x")), tmp_path / "portal.toml"
    flags = ["--unit", "kW", "--column", "x=export", "--meter", "m"]
    assert cli("inspect", path, "--save-profile", profile).code == 2
    assert not profile.exists()
    assert cli("inspect", path, *flags, "--save-profile", profile).code == 0
    assert cli("inspect", path, *flags, "--save-profile", write("a = 1", "other.toml")).code == 2
    assert Hints.load(profile) == Hints(unit="kw", columns=("x=export",))
    for more, total in (([], 2), (["--unit", "kwh"], 8)):
        run = cli("inspect", path, "--profile", profile, *more, "--json")
        assert run.json["meters"]["data"]["export_kwh"] == total


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "has version 2"),
        ("version = 1\nunits = 'kw'", "unknown setting 'units'"),
        ("version = 1\nunit = 'volts'", "expected one of kwh"),
        ("version = 1\nslot_minutes = '15'", "expected a whole number"),
        ("version = 1\nencoding = 'hex'", "unknown encoding"),
        ("version", "not a TOML profile"),
    ],
)
def test_bad_profiles(write, text, message):
    with pytest.raises(InputError, match=message):
        Hints.load(write(text))
