"""The same two days, in the manner of many portals. All values are made up."""

import re
import tomllib
from datetime import UTC, timedelta
from decimal import Decimal
from pathlib import Path
from unittest.mock import ANY

import pytest

from tests.meters.helpers import first_start, kwh, quality, times, warned, workbook

LAYOUTS = tomllib.loads(Path(__file__).with_name("layouts.toml").read_text("utf-8"))
STARTS = times("2025-01-14", 48, 60)
TAKEN = [Decimal(150 + i * 437 % 900) / 1000 * (i % 24 != 12) for i in range(48)]
GIVEN = [Decimal("0.75") * (i % 24 == 12) for i in range(48)]


def cells(index):
    start, taken, given = STARTS[index], TAKEN[index], GIVEN[index]
    end = start + timedelta(hours=1)
    values = {"i": taken, "x": given, "net": taken - given, "minus": -given}
    count = 5000 + sum(TAKEN[: index + 1])
    return {
        **values,
        **{f"{name}c": str(value).replace(".", ",") for name, value in values.items()},
        **{"s": start, "e": end, "last": end - timedelta(minutes=1), "u": start.astimezone(UTC)},
        **{"iso": start.isoformat(), "iso_end": end.isoformat(), "unix": int(start.timestamp())},
        **{"h": start.hour + 1, "iw": int(taken * 1000), "xw": int(given * 1000), "n": index},
        **{"count": str(count).replace(".", ","), "count_wh": int(count * 1000)},
        "daily_count": str(count).replace(".", ",") if start.hour == 23 else "-",
        "coarser": "-,-,-" if index % 4 else "2.5,kwh,240min",
        "val_est": "EST" if index == 47 else "VAL",
    }


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(load, refusal, name):
    layout = LAYOUTS[name]
    row, needs = layout["row"], dict(layout.get("needs", {}))
    lines = [layout["header"], *(row.format(**cells(i)) for i in range(48))]
    if needs:
        assert "--" in refusal(lines, timezone="Europe/Vienna")
    needs["columns"] = tuple(needs.get("columns", ()))
    loaded = load(lines, timezone="Europe/Vienna", **needs)
    imports, exports = (
        bool(re.search(keys, row)) for keys in ("{(i[cw]?}|net|count)", "{(x|net|minus)")
    )
    assert first_start(loaded) == "2025-01-14T00:00+01:00"
    assert loaded.readings.members == (layout.get("meter", ANY),)
    assert kwh(loaded) == [float(value * imports) for value in TAKEN]
    assert kwh(loaded, table="exported") == [float(value * exports) for value in GIVEN]
    assert quality(loaded) == "A" * 47 + ("E" if "val_est" in row else "A")


@pytest.mark.parametrize(
    "label", ["{s:%H:%M}", "{e:%H:%M}", "{s:%H:%M}-{e:%H:%M}", "H{h}", "{h}", "{e:%I:%M %p} kWh"]
)
def test_a_column_for_each_time_of_day(load, label):
    header = ["Meter", "Date", "Type", *(label.format(**cells(i)) for i in range(24)), "Total"]
    rows = [
        ["M1", f"2025-01-{14 + day}", kind, *map(str, values[day * 24 :][:24]), "99"]
        for day in (0, 1)
        for kind, values in (("Import kWh", TAKEN), ("Export kWh", GIVEN))
    ]
    loaded = load([",".join(row) for row in (header, *rows)], timezone="Europe/Vienna")
    assert first_start(loaded) == "2025-01-14T00:00+01:00"
    assert kwh(loaded) == [float(value) for value in TAKEN]
    assert kwh(loaded, table="exported") == [float(value) for value in GIVEN]


@pytest.mark.parametrize(
    ("header", "hints", "members"),
    [
        ("time,Flat 1 import kWh,Flat 1 export kWh,Flat 2 import kWh", {}, ("Flat 1", "Flat 2")),
        (",Ann,,Bob\ntime,import kWh,export kWh,import kWh", {}, ("Ann", "Bob")),
        ("time,p1_import_kwh,p1_export_kwh,p2_import_kwh", {}, ("p1", "p2")),
        (
            "t,AT0012345678 Bezug,AT0012345678 Einspeisung,AT0012345679 Bezug",
            {},
            ("AT0012345678", "AT0012345679"),
        ),
    ],
)
def test_a_pair_of_columns_for_each_meter(load, header, hints, members):
    loaded = load([header, "2025-01-14 10:00,1,2,3", "2025-01-14 11:00,4,5,6"], **hints)
    assert loaded.readings.members == members
    assert (kwh(loaded), kwh(loaded, 0, "exported"), kwh(loaded, 1)) == ([1, 4], [2, 5], [3, 6])


@pytest.mark.parametrize(
    "names", [("Meter 1", "Meter 2"), ("1001", "1002"), ("Max", "pv"), ("House A", "House B")]
)
def test_a_signed_column_for_each_meter(load, refusal, names):
    lines = [f"time,{','.join(names)},Total", "2025-01-14 10:00,1,-2,-1", "2025-01-14 11:00,3,4,7"]
    assert "--" in refusal(lines)
    loaded = load(lines, direction="net", unit="kwh")
    assert loaded.readings.members == names
    assert (kwh(loaded), kwh(loaded, 1), kwh(loaded, 1, "exported")) == ([1, 3], [0, 4], [2, 0])


def test_consumption_and_generation_are_netted_in_each_slot(load):
    loaded = load(["time,load_kwh,pv_kwh", "2025-01-14 10:00,1,3", "2025-01-14 11:00,2,0.5"])
    assert (kwh(loaded), kwh(loaded, 0, "exported")) == ([0, 1.5], [2, 0])
    assert kwh(loaded, 0, "generation") == [3, 0.5]


def test_metered_flows_win_over_what_is_behind_the_meter(load):
    header = "time,Consumption Wh,Production Wh,Self consumption Wh,Import Wh,Export Wh"
    loaded = load([header, "2025-01-14 10:00,900,700,500,400,200"])
    assert [kwh(loaded, 0, t) for t in ("imported", "exported", "generation")] == [
        [0.4],
        [0.2],
        [0.7],
    ]


def test_a_total_is_not_added_to_its_tariffs(load):
    header = "Zeit;Bezug HT kWh;Bezug NT kWh;Bezug gesamt kWh"
    assert kwh(load([header, "14.01.2025 05:00;;2;2", "14.01.2025 06:00;3;;3"])) == [2, 3]


def test_tariffs_that_take_turns_leave_no_gap(load):
    rows = [
        f"2025-01-14 {h:02}:00,{'Import day' if 3 < h < 8 else 'Import night'},1" for h in range(12)
    ]
    assert quality(load(["time,register,kwh", *rows])) == "A" * 12


def test_a_member_with_two_meters_in_the_file(load):
    rows = [f"2025-01-14 {h}:00,ann,{meter},1" for h in (10, 11) for meter in ("A1", "A2")]
    assert kwh(load(["time,member,meter,import_kwh", *rows])) == [2, 2]


def test_sheets_of_a_workbook(load):
    def sheet(value):
        return [["Zeit", "Wert (kWh)"], *([t.replace(tzinfo=None), value] for t in STARTS)]

    loaded = load(workbook(Info=[["Kunde", "X"]], Bezug=sheet(1.234), Einspeisung=sheet(2)))
    assert (kwh(loaded), kwh(loaded, 0, "exported")) == ([1.234] * 48, [2] * 48)
    assert warned(loaded, "sheet Info")


def test_columns_can_be_named_by_flag(load, refusal):
    lines = ["wann,wer,rein,raus", "2025-01-14 10:00,a,1,2", "2025-01-14 10:30,a,3,4"]
    assert "--" in refusal(lines)
    loaded = load(lines, columns=("wer=meter", "Rein=import kw", "4=export kwh"))
    assert loaded.readings.members == ("a",)
    assert (kwh(loaded), kwh(loaded, 0, "exported")) == ([0.5, 1.5], [2, 4])


def test_a_table_without_a_header(load):
    loaded = load(["2025-01-14 10:00,1", "2025-01-14 11:00,2"], direction="export", unit="kwh")
    assert kwh(loaded, 0, "exported") == [1, 2]


@pytest.mark.parametrize(
    ("header", "cure"),
    [
        ("time,value (kWh)", "--direction"),
        ("Data export\ntime,value (kWh)", "--direction"),
        ("time,load", "--unit"),
        ("time,temperature", "no column of energy"),
    ],
)
def test_what_the_file_does_not_say_is_asked_for(refusal, header, cure):
    assert cure in refusal([header, "2025-01-14 10:00,1", "2025-01-14 11:00,2"])


def test_direction_overrides_the_word_consumption_but_not_the_word_import(load):
    rows = ["2025-01-14 10:00,1", "2025-01-14 11:00,2"]
    assert kwh(load(["time,Consumption (kWh)", *rows], direction="export"), 0, "exported") == [1, 2]
    loaded = load(["time,Import (kWh)", *rows], direction="export")
    assert kwh(loaded) == [1, 2]
    assert warned(loaded, "--direction is not used")


@pytest.mark.parametrize(("header", "about"), [("Heating", "gas"), ("Category", "PV owner")])
def test_a_remark_on_a_member_is_not_a_direction(load, header, about):
    rows = [f"2025-01-14 10:00,a,{about},1", "2025-01-14 10:00,b,other,2"]
    loaded = load([f"time,member,{header},Consumption (kWh)", *rows])
    assert loaded.readings.imported.tolist() == [[1_000_000, 2_000_000]]


def by_day(keys, labels, rows):
    """A table with a column for each hour. Each row is its first cells and 48 values."""
    lines = [",".join([keys, *labels])]
    for day in (0, 1):
        for first, values in rows:
            cells = [first.format(STARTS[24 * day]), *map(str, values[24 * day :][:24])]
            lines.append(",".join(cells))
    return lines


def test_a_controlled_load_is_added_to_plain_consumption(load):
    labels = [f"{hour:02}:00 - {(hour + 1) % 24:02}:00" for hour in range(24)]
    rows = [
        ("6001000001,321,Consumption,{:%Y-%m-%d},No", TAKEN),
        ("6001000001,321,Controlled Load Consumption,{:%Y-%m-%d},No", [1] * 48),
        ("6001000001,321,Generation,{:%Y-%m-%d},Yes", GIVEN),
    ]
    loaded = load(by_day("NMI,METER SERIAL NUMBER,CON/GEN,DATE,ESTIMATED?", labels, rows))
    assert kwh(loaded) == [float(value + 1) for value in TAKEN]
    assert kwh(loaded, table="exported") == [float(value) for value in GIVEN]
    assert quality(loaded) == "E" * 48


@pytest.mark.parametrize("noon", ["am", "pm"])
def test_hours_ending_on_a_twelve_hour_clock(load, noon):
    hours = [*(f"{h} am" for h in range(1, 12)), f"12 {noon}", *(f"{h} pm" for h in range(1, 13))]
    labels = [f"{hour} kWh Usage" for hour in hours]
    loaded = load(by_day("Reading Date", labels, [("{:%Y-%m-%d}", TAKEN)]))
    assert first_start(loaded) == "2025-01-14T00:00+00:00"
    assert kwh(loaded) == [float(value) for value in TAKEN]


def test_balanced_rows_beside_both_directions(load):
    net = [taken - given for taken, given in zip(TAKEN, GIVEN, strict=True)]
    kinds = {"Pobrana": TAKEN, "Oddana": GIVEN, "zbilansowana": net}
    rows = [(f"590000001,{{:%Y%m%d}},En. Czynna {kind}", values) for kind, values in kinds.items()]
    lines = by_day("KodPP,DataOdczytu,Kierunek", [f"H{h:02}" for h in range(1, 25)], rows)
    loaded = load(lines)
    assert loaded.readings.members == ("590000001",)
    assert kwh(loaded) == [float(value) for value in TAKEN]
    assert kwh(loaded, table="exported") == [float(value) for value in GIVEN]


def test_a_date_above_its_times_newest_first(load):
    lines = [
        "Récapitulatif de mes puissances atteintes en W",
        "Date et heure de relève par le distributeur;Puissance atteinte (W);Nature de la donnée",
    ]
    for index in reversed(range(48)):
        if index % 24 == 23:
            lines.append("{s:%d/%m/%Y};;".format(**cells(index)))
        nature = "Réelle" if index else "Estimée"
        lines.append(f"{{e:%H:%M:%S}};{{iw}};{nature}".format(**cells(index)))
    loaded = load(lines, direction="import")
    assert first_start(loaded) == "2025-01-14T00:00+00:00"
    assert kwh(loaded) == [float(value) for value in TAKEN]
    assert quality(loaded) == "E" + "A" * 47


def test_a_czech_sharing_group_before_its_allocation(load):
    giver, taker = "859182400000000001", "859182400000000002"
    header = f"Datum;Cas od;Cas do;IN-{giver}-D;OUT-{giver}-D;IN-{taker}-O;OUT-{taker}-O"
    rows = ["14.01.2025;10:00;10:15;1,5;0,5;-1,0;0,0", "14.01.2025;10:15;10:30;0,0;0,0;-2,0;-2,0"]
    loaded = load([header, *rows], timezone="Europe/Prague")
    assert (loaded.readings.members, loaded.warnings) == ((giver, taker), [])
    assert [kwh(loaded, m) for m in (0, 1)] == [[0, 0], [1, 2]]
    assert [kwh(loaded, m, "exported") for m in (0, 1)] == [[1.5, 0], [0, 0]]


@pytest.mark.parametrize(("ids", "totals"), [("NMI", (1, 3)), ("member", (0, 2))])
def test_a_utility_sees_only_what_crosses_its_meter(load, ids, totals):
    loaded = load([f"{ids},time,consumption_kwh,generation_kwh", "A1,2025-01-14 10:00,1,3"])
    assert (*kwh(loaded), *kwh(loaded, 0, "exported")) == totals


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("time,IN kWh,OUT kWh", "'OUT kWh' is read as export"),
        ("time,Restverbrauch (kWh),Preis", "leaves out what a community supplied"),
        ("Meter number,4711\ntime,Kitchen usage kWh,House usage kWh", "names the meter 4711"),
    ],
)
def test_a_doubtful_reading_is_told(load, header, warning):
    assert warned(load([header, "2025-01-14 10:00,1,2", "2025-01-14 11:00,3,4"]), warning)


def test_a_counter_that_is_read_once_a_day_yields_to_the_intervals(load):
    row = "{s:%d.%m.%Y %H:%M};{ic};{daily_count}"
    header = "Zeit;Bezug (kWh);Zählerstand Bezug (kWh)"
    loaded = load([header, *(row.format(**cells(i)) for i in range(48))])
    assert kwh(loaded) == [float(value) for value in TAKEN]


def test_null_is_missing_only_as_a_quality_flag(load):
    rows = ["2025-01-14 10:00,0,N", "2025-01-14 11:00,1,A"]
    assert quality(load(["time,import_kwh,QualityFlag", *rows])) == "MA"
    assert quality(load(["time,import_kwh,Estimated", *rows])) == "AA"


@pytest.mark.parametrize("hours", [range(1, 24), [1, *range(3, 25)], [1, 2, *range(4, 25)]])
def test_hours_that_end_on_the_short_day_counted_or_by_the_clock(load, hours):
    days = (("2025/03/30", hours), ("2025/03/31", range(1, 25)))
    rows = [f"{day};{hour:02}:00;1" for day, own in days for hour in own]
    loaded = load(["fecha;hora;consumo_kWh", *rows], timezone="Europe/Madrid")
    assert first_start(loaded) == "2025-03-30T00:00+01:00"
    assert (kwh(loaded), quality(loaded)) == ([1] * 47, "A" * 47)
