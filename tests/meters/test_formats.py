"""NEM12, EIEP13A, Green Button, the EDA report and Ausgrid's table."""

import json
from datetime import datetime
from itertools import pairwise

import pytest

from peerwatt.meters.load import load_readings
from tests.meters.helpers import (
    first_start,
    kwh,
    nem12,
    nem12_day,
    quality,
    times,
    warned,
    workbook,
    zipped,
)


def test_nem12_channels_units_and_quality(load):
    lines = nem12(
        "200,N1,E1E2Q1,1,E1,,M,Wh,30,",
        nem12_day("20250114", [500] * 48, "V"),
        *("400,1,44,A,,", "400,45,46,S14,,", "400,47,48,N,,"),
        "200,N1,E1E2Q1,2,E2,,M,kWh,15,",
        nem12_day("20250114", [1] * 96, "V"),
        *("400,1,94,A,,", "400,95,96,N,,"),
        "200,N1,E1E2Q1,3,Q1,,M,kvarh,30,",
        nem12_day("20250114", [9] * 48),
    )
    loaded = load(zipped({"NEM12#1": "\r\n".join(lines)}))
    assert first_start(loaded) == "2025-01-14T00:00+10:00"
    assert kwh(loaded) == [2.5] * 46 + [2, 0]
    assert quality(loaded) == "A" * 44 + "EEEM"


def test_nem12_keeps_market_time_in_any_zone(load):
    lines = nem12("200,N1,E1,1,E1,,M,kWh,30,", nem12_day("20250114", [1] * 48))
    assert first_start(load(lines, timezone="Australia/Sydney")) == "2025-01-14T01:00+11:00"
    assert warned(load(lines[:-1]), "cut short")


def test_nem12_says_what_it_cannot_vouch_for(load):
    day = nem12_day("20250114", [1] * 48, "V")
    loaded = load(
        nem12("200,N1,E1,1,E1,,M,kWh,30,", day, "400,1,47,A,,", "200,N1,N1,1,N1,,M,kWh,30,", day)
    )
    assert quality(loaded) == "A" * 47 + "E"
    assert warned(loaded, "channel N1 of N1 is neither E nor B")


def test_eiep_registers_directions_and_the_autumn_hour(load, refusal):
    lines = ["HDR,ICPCONS,1.4,AAAA,AAAA,CUST,07/04/2025,1,30,06/04/2025,06/04/2025"]
    moments = times("2025-04-06T01:00", 9, 30, "Pacific/Auckland")
    for register, status, value in (
        ("X,UN,24", "RD", 1),
        ("X,CN,19", "RD", 2),
        ("I,EG,24", "ES", 4),
    ):
        lines += [
            f"DET,,0000000001AAB12,000,,S1,{register},{start:%d/%m/%Y %H:%M}:01,"
            f"{end:%d/%m/%Y %H:%M}:00,{status},{value},"
            for start, end in pairwise(moments)
        ]
    loaded = load([*lines, "DET,,0000000002AAB12,001,,,,,,,,,,"])
    assert loaded.readings.members == ("0000000001AAB12",)
    assert first_start(loaded) == "2025-04-06T01:00+13:00"
    assert (kwh(loaded), kwh(loaded, 0, "exported")) == ([3] * 8, [4] * 8)
    assert quality(loaded) == "E" * 8
    assert warned(loaded, "row 26: the retailer gave no data")
    assert "row 2: direction is 'Z'" in refusal([lines[0], lines[1].replace(",X,", ",Z,")])


def feed(*channels):
    """Each channel is (usage point, flow direction, unit, multiplier, values)."""
    entries = ["<content><e:LocalTimeParameters><e:dstOffset>3600</e:dstOffset>"
               "<e:tzOffset>-18000</e:tzOffset></e:LocalTimeParameters></content>"]  # fmt: skip
    for n, (point, direction, unit, power, values) in enumerate(channels):
        reading = f"UsagePoint/{point}/MeterReading/{n}"
        intervals = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>"
            f"{1736830800 + 3600 * i}</e:start></e:timePeriod><e:value>{value}</e:value>"
            "</e:IntervalReading>"
            for i, value in reversed(list(enumerate(values)))
        )
        entries += [
            f'<link rel="up" href="{reading}/IntervalBlock"/>'
            f"<content><e:IntervalBlock>{intervals}</e:IntervalBlock></content>",
            f'<link rel="self" href="{reading}"/><link rel="related" href="ReadingType/{n}"/>'
            "<content><e:MeterReading/></content>",
            f'<link rel="self" href="ReadingType/{n}"/><content><e:ReadingType>'
            f"<e:uom>{unit}</e:uom>"
            f"<e:flowDirection>{direction}</e:flowDirection><e:powerOfTenMultiplier>{power}"
            "</e:powerOfTenMultiplier></e:ReadingType></content>",
        ]
    body = "".join(f"<entry>{entry}</entry>" for entry in entries)
    return (
        f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{body}</feed>'
    )


def test_green_button_follows_its_links(load):
    loaded = load(
        feed(
            ("a", 1, 72, 0, [500, 250]),
            ("a", 19, 72, -3, [0, 2_000_000]),
            ("a", 4, 72, 0, [500, -1750]),
            ("b", 4, 72, 3, [3, -4]),
            ("gas", 1, 169, 0, [7, 7]),
        )
    )
    assert loaded.readings.members == ("a", "b")
    assert loaded.readings.calendar.zone == "America/New_York"
    assert first_start(loaded) == "2025-01-14T00:00-05:00"
    assert [kwh(loaded, m) for m in (0, 1)] == [[0.5, 0.25], [3, 0]]
    assert [kwh(loaded, m, "exported") for m in (0, 1)] == [[0, 2], [0, 4]]


def test_green_button_qualities(load):
    def flagged(text, value, *codes):
        flags = "".join(
            f"<e:ReadingQuality><e:quality>{c}</e:quality></e:ReadingQuality>" for c in codes
        )
        return text.replace(f"<e:value>{value}<", f"{flags}<e:value>{value}<")

    text = flagged(flagged(feed(("a", 1, 72, 0, [1, 2, 3])), 1, 8, 19), 2, 19)
    assert quality(load(text)) == "EAA"
    default = "<e:defaultQuality>9</e:defaultQuality><e:uom>"
    assert quality(load(text.replace("<e:uom>", default))) == "EAE"
    assert warned(load(feed(("a", 1, 72, 0, [1]), ("b", 20, 72, 0, [1]))), "flow direction 20")


def test_green_button_refusals(refusal):
    assert "value 'x'" in refusal(feed(("a", 1, 72, 0, ["x"])))
    assert "not well-formed" in refusal(feed(("a", 1, 72, 0, [1]))[:-20])


def test_eda_report_needs_no_hint(load):
    consumed, generated = "Gesamtverbrauch lt. Messung", "Gesamte gemeinschaftliche Erzeugung"
    rows = [
        ["MeteringpointID", "AT1", "MM", "AT1", "AT2", "AT3", "TOTAL"],
        ["Period start", datetime(2024, 10, 27)],
        ["Metercode", consumed, "", "Eigendeckung", generated, "Keine Daten", consumed],
        ["Spaltensumme", 100, "L2", 50, 200, 0, 100],
    ]
    for i, moment in enumerate(times("2024-10-27", 100)):
        rows.append([moment.replace(tzinfo=None), 1, "L1" if i else "L2", 0.5, 2, None, 1])
    loaded = load(workbook(Übersicht=[["Zeitraum von", "27.10.2024"]], Energiedaten=rows))
    assert loaded.readings.members == ("AT1", "AT2")
    assert first_start(loaded) == "2024-10-27T00:00+02:00"
    assert (kwh(loaded), kwh(loaded, 1, "exported")) == ([1] * 100, [2] * 100)
    assert quality(loaded) == "E" + "A" * 99
    assert len(loaded.warnings) == 2
    assert warned(loaded, "no metered values for AT3")


def test_eda_as_csv_with_a_participation_factor(load):
    codes = "Gesamtverbrauch lt. Messung;;Verbrauch lt. Messung entsprechend dem Teilnahmefaktor"
    lines = ["MeteringPointId;AT1;MM;AT1", f"MeterCode;{codes}"]
    loaded = load([*lines, "01.02.2025 00:00;0;L0;0", "01.02.2025 00:15;0,4;L3;0,2"])
    assert (kwh(loaded), quality(loaded)) == ([0, 0.4], "ME")
    assert warned(loaded, "AT1 takes part with a factor below 100%")


def ausgrid(day, **categories):
    ends = ",".join(f"{i // 2 % 24}:{i % 2 * 30:02}" for i in range(1, 49))
    rows = [f"7,3.5,2000,{name},{day},{','.join(map(str, v))}," for name, v in categories.items()]
    header = f"Customer,Generator Capacity,Postcode,Consumption Category,date,{ends},Row Quality"
    return ["Solar home data", header, *rows]


def test_ausgrid_on_the_day_that_summer_time_starts(load):
    on = [1] * 4 + [0] * 2 + [1] * 42
    lines = ausgrid("7-Oct-12", CL=on, GC=on, GG=[0] * 47 + [5])
    loaded = load(lines, timezone="Australia/Sydney")
    assert first_start(loaded) == "2012-10-07T00:00+10:00"
    assert (kwh(loaded), kwh(loaded, 0, "exported")) == ([2] * 45 + [0], [0] * 45 + [3])
    assert quality(loaded) == "A" * 46


def test_real_files(cli, meter_data):
    for name, want in json.loads((meter_data / "expected.json").read_text()).items():
        flags = ["--timezone", want["time_zone"], *want.get("flags", [])]
        run = cli("inspect", meter_data / name, *flags, "--json")
        if want.get("must_refuse"):
            assert run.code == 2, name
            continue
        for key in ("import_kwh", "export_kwh"):
            found = sorted(meter[key] for meter in run.json["meters"].values())
            expected = sorted(meter[key] or 0 for meter in want["meters"].values())
            assert found == pytest.approx(expected, abs=0.001), name


def test_the_real_eda_report_is_complete(meter_data):
    readings = load_readings([meter_data / "eda" / "community_2023-08.xlsx"]).readings
    assert readings.calendar.zone == "Europe/Vienna"
    assert readings.known.all()
