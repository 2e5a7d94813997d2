"""Statements, checked as a member would check them."""

import csv
import io
from dataclasses import replace
from decimal import Decimal

import openpyxl
import pytest

from peerwatt.core.calendar import Span
from peerwatt.core.members import Applicant
from peerwatt.core.readings import Quality
from peerwatt.oracle.agent import import_readings
from peerwatt.oracle.history import History
from peerwatt.oracle.membership import register
from peerwatt.oracle.settler import Settler
from peerwatt.oracle.statements import render, statement
from tests.communities import IDS, community_in, day, publish, random_readings

NAME = '=HYPERLINK("x") <b>Zoë</b>'
PERIOD = Span(day().first, 48)
AMOUNTS = (
    "bought_amount",
    "sold_amount",
    "grid_import_amount",
    "grid_export_amount",
    "network_fees",
)


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    """Two days. Bob has an estimate and a gap, and one of his readings is corrected."""
    readings = random_readings(PERIOD)
    readings.quality[2, 1], readings.quality[5, 1] = Quality.ESTIMATED, Quality.MISSING
    corrected = replace(readings, imported=readings.imported.copy())
    corrected.imported[30, 1] += 500_000
    with community_in(tmp_path_factory.mktemp("home"), market={"grid_fee": "0.02"}) as community:
        register(community, [Applicant("bob", name=NAME)])
        for version in (readings, corrected):
            import_readings(community, version)
            for span in (day(0), day(1)):
                publish(community, span)
                Settler(community).deliver(span.first)
        yield community


def table(community, member):
    text = render(statement(community, member, PERIOD), "csv").decode("utf-8-sig")
    *slots, total = csv.DictReader(io.StringIO(text))
    return slots, total


@pytest.mark.parametrize("member", IDS)
def test_a_reader_can_recompute_every_slot(community, member):
    slots, total = table(community, member)
    for row in (row for row in slots if row["reading"] != "missing"):
        at = {
            name: float(value)
            for name, value in row.items()
            if name.endswith(("kwh", "price")) and value
        }
        buy, sell, ratio = at["buy_price"], at["sell_price"], at["supply_kwh"] / at["demand_kwh"]
        local = sell if ratio >= 1 else buy * sell / ((buy - sell) * ratio + sell)
        net = at["import_kwh"] - at["export_kwh"]
        share = min(ratio, 1) if net > 0 else min(1 / ratio, 1)
        by_hand = net * share * local + net * (1 - share) * (buy if net > 0 else sell)
        by_hand += abs(net) * (1 - share) * 0.02
        assert float(row["net_cost"]) == pytest.approx(by_hand, abs=4e-6)
        assert Decimal(row["net_cost"]) == sum(Decimal(row[name]) for name in AMOUNTS)

    bill = History(community, PERIOD).summary()["members"][member]
    assert sum(Decimal(row["net_cost"]) for row in slots) == Decimal(total["net_cost"])
    assert {key: float(total[key]) for key in bill} == bill
    assert Decimal(total["saving"]) == Decimal(total["baseline_cost"]) - Decimal(total["net_cost"])


def test_estimates_gaps_and_corrections_are_marked(community):
    slots, _ = table(community, "bob")
    marked = {i: row["reading"] for i, row in enumerate(slots) if row["reading"] != "actual"}
    assert marked == {2: "estimated", 5: "missing"}
    assert slots[5]["import_kwh"] == ""
    assert [i for i, row in enumerate(slots) if row["corrected"]] == [30]
    revision = community.records.rounds[day(1).first].current
    assert (slots[30]["revision"], slots[30]["transaction"]) == ("2", revision.parts[0].transaction)


def test_a_name_stays_text_in_every_form(community):
    found = statement(community, "bob", PERIOD)
    assert table(community, "bob")[1]["name"] == f"'{NAME}"

    page = render(found, "html").decode()
    assert "<b>Zoë" not in page
    assert "&lt;b&gt;Zoë" in page
    assert community.records.rounds[day(1).first].current.transaction in page

    book = openpyxl.load_workbook(io.BytesIO(render(found, "xlsx")))
    facts = {label.value: cell for label, cell in book["Summary"].iter_rows()}
    assert (facts["name"].value, facts["name"].data_type) == (NAME, "s")
    assert facts["net_cost"].value == found.total("net_cost") / 1e6
    assert book["Slots"].max_row == 1 + PERIOD.count


def test_the_command_writes_a_file_for_each_member(cli, community, tmp_path):
    home = ("--home", community.home.path)
    assert (
        cli("statement", "--month", "2025-06", "--format", "csv", "-o", tmp_path, *home).code == 0
    )
    assert sorted(file.name for file in tmp_path.iterdir()) == [
        f"{number}-{name}.csv" for number, name in enumerate(IDS, 3)
    ]
    june = cli("statement", "--member", "ann", "--month", "2025-06", *home).out
    assert f"{28 * 24} slots of this period are not settled" in june
    empty = cli("statement", "--member", "ann", "--from", "2026-01-01", *home)
    assert "Nothing has been settled" in empty.out
    assert cli("statement", "--member", "ann", "--month", "June", *home).code == 2
