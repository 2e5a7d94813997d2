"""`settle`, from file to chain."""

import subprocess
import sys
from dataclasses import replace

import pytest

from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.readings import Quality
from peerwatt.oracle.community import open_community
from peerwatt.oracle.home import Home
from tests.communities import CALENDAR, day, random_readings, write_readings
from tests.paths import EXAMPLES, ROOT
from tests.services import ganache

DHAKA = EXAMPLES / "dhaka_day.csv"
PRICES = ("--buy", "0.30", "--sell", "0.08")
VIENNA = ("--timezone", "Europe/Vienna")
BILL = ("net_cost", "bought_kwh", "sold_kwh", "grid_import_kwh", "grid_export_kwh")


def bills(summary, keys=BILL):
    return {name: [member[key] for key in keys] for name, member in summary["members"].items()}


def assert_solvent(cli, home):
    held = cli("balances", "--home", home, "--json").json
    accounts = [*held["members"].values(), *held["accounts"].values()]
    owed = sum(a["balance"] for a in accounts) + held["totals"]["reserve"] + held["totals"]["bond"]
    assert round(owed, 6) == held["totals"]["tokens_held"]
    return {name: member["balance"] for name, member in held["members"].items()}


@pytest.mark.parametrize(
    "market",
    [
        ("sdr",),
        ("sdr", "--buyers", "consumers", "--local-fee", "0.01", "--grid-fee", "0.04"),
        ("sharing", "--price", "0.17", "--key", "redistribute", "--local-fee", "0.01"),
    ],
)
def test_the_chain_has_the_bills_of_clear_and_a_repeat_pays_nothing(cli, tmp_path, market):
    cleared = cli("clear", *market, DHAKA, *PRICES, "--json").json
    command = ("settle", DHAKA, "--mechanism", *market, *PRICES, "--home", tmp_path, "--json")
    first, second = cli(*command).json, cli(*command).json

    keys = (*BILL, "baseline_cost")
    assert bills(first, keys) == bills(second, keys) == bills(cleared, keys)
    assert bills(cli("history", "--home", tmp_path, "--json").json) == bills(cleared)
    assert (first["totals"]["new_revisions"], second["totals"]["new_revisions"]) == (1, 0)
    assert first["totals"]["gas_used"] == second["totals"]["gas_used"] > 0
    costs = {name: -member["net_cost"] for name, member in cleared["members"].items()}
    assert assert_solvent(cli, tmp_path) == costs


@pytest.mark.parametrize(("date", "slots"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_a_day_with_a_clock_change_is_one_round(cli, tmp_path, date, slots):
    calendar = Calendar(15, "Europe/Vienna")
    span = calendar.round_of(calendar.parse_slot(date, "the day"))
    file = write_readings(tmp_path / "day.csv", random_readings(span, calendar=calendar))
    settled = cli("settle", file, *PRICES, *VIENNA, "--home", tmp_path / "home", "--json").json

    assert bills(settled) == bills(cli("clear", "sdr", file, *PRICES, "--json").json)
    rounds = cli("history", "--home", tmp_path / "home", "--json").json["rounds"]
    assert [round_["slots"] for round_ in rounds] == [slots]


def test_settling_then_correcting_ends_where_settling_the_right_data_does(cli, tmp_path):
    right = random_readings(Span(day().first, 72))
    wrong = replace(right, imported=right.imported.copy(), quality=right.quality.copy())
    wrong.imported[3, 1] += 750_000
    wrong.quality[30:34, 2] = Quality.MISSING
    late, direct = tmp_path / "late", tmp_path / "direct"
    right_file = write_readings(tmp_path / "right.csv", right)

    cli("settle", right_file, *PRICES, *VIENNA, "--home", direct)
    cli("settle", write_readings(tmp_path / "wrong.csv", wrong), *PRICES, *VIENNA, "--home", late)
    assert assert_solvent(cli, late) != assert_solvent(cli, direct)
    cli("devnet", "advance", "4d", "--home", late)
    assert cli("round", "release", "--home", late, "--json").json == {"released": 3}
    corrected = cli("settle", right_file, "--home", late, "--json")

    assert corrected.json["totals"]["new_revisions"] == 2
    assert "1 readings differ" in corrected.err
    assert assert_solvent(cli, late) == assert_solvent(cli, direct)
    rounds = cli("history", "--home", late, "--json").json["rounds"]
    assert [len(round_["revisions"]) for round_ in rounds] == [2, 2, 1]
    assert [round_["status"] for round_ in rounds] == ["settled", "settled", "released"]


def test_history_by_member_and_time_down_to_trades(cli, tmp_path):
    cli("settle", DHAKA, *PRICES, "--home", tmp_path)
    period = ("--from", "2022-07-15T10:00", "--to", "2022-07-15T12:00")
    found = cli(
        "history", "--home", tmp_path, "--member", "consumer", *period, "--trades", "--json"
    )
    trades, bill = found.json["trades"], found.json["members"]

    assert [(trade["start"][11:16], trade["kwh"]) for trade in trades] == [
        ("10:00", 0.222),
        ("11:00", 0.624),
    ]
    assert list(bill) == ["consumer"]
    assert bill["consumer"]["net_cost"] == pytest.approx(sum(trade["amount"] for trade in trades))
    assert "no member 'nobody'" in cli("history", "--home", tmp_path, "--member", "nobody").err

    with open_community(Home(tmp_path)) as community:
        receipt = community.node.request("eth_getTransactionReceipt", trades[0]["transaction"])
        address, number = receipt["to"], community.roster()["consumer"].number
        script = [sys.executable, ROOT / "scripts/member_history.py", community.node.url, address]
        printed = subprocess.check_output([*script, str(number)], text=True)
    assert address == community.contracts.clearinghouse.address
    assert f"{trades[1]['amount']:.6f} for 0.624000 kWh in {trades[1]['transaction']}" in printed


def test_settled_terms_cannot_change(cli, tmp_path):
    before = bills(cli("settle", DHAKA, *PRICES, "--home", tmp_path, "--json").json)
    refused = cli("settle", DHAKA, "--buy", "0.5", "--home", tmp_path)

    assert refused.code == 2
    assert "stands under other terms" in refused.err
    assert bills(cli("history", "--home", tmp_path, "--json").json) == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--buy", "0.3"), "no sell price"),
        (("--buy", "cheap", "--sell", "0.1"), "cheap"),
        ((*PRICES, "--mechanism", "barter"), "mechanism"),
        ((*PRICES, "--orders", EXAMPLES / "orders.csv"), "takes no --orders"),
        ((*PRICES, "--grid-fee", "-1"), "zero or more"),
        ((*PRICES, "--mechanism", "sharing", "--price", "15"), "never between"),
    ],
)
def test_bad_flags_leave_no_home(cli, tmp_path, flags, cause):
    refused = cli("settle", DHAKA, *flags, "--home", tmp_path / "home")
    assert (refused.code, cause in refused.err) == (2, True)
    assert not (tmp_path / "home").exists()


def test_a_mistyped_url_is_not_kept_and_an_idle_flag_is_named(cli, tmp_path):
    command = ("settle", DHAKA, *PRICES, "--carbon-tax", "0.1", "--home", tmp_path)
    assert cli(*command, "--database-url", "postgress://localhost/x").code == 2
    settled = cli(*command)
    assert (settled.code, "--carbon-tax has no effect under sdr" in settled.err) == (0, True)


def test_import_is_all_or_nothing_and_settle_bills_what_was_imported(cli, tmp_path):
    home, readings = tmp_path / "home", random_readings(Span(day().first, 48))
    file = write_readings(tmp_path / "june.csv", readings)
    cli("init", *VIENNA, "--slot-minutes", "60", *PRICES, "--home", home)
    cli("member", "add", "flat 1", "--meter", "ann", "--meter", "bob", "--home", home)

    refused = cli("import", file, "--home", home)
    assert (refused.code, "'cat', 'gen'" in refused.err) == (2, True)
    counts = [cli("import", file, "--register", "--home", home, "--json").json for _ in range(2)]
    assert [(c["readings"]["new"], c["readings"]["unchanged"]) for c in counts] == [
        (144, 0),
        (0, 144),
    ]

    settled = cli("settle", "--home", home, "--json").json
    flat = settled["members"]["flat 1"]
    net = flat["bought_kwh"] + flat["grid_import_kwh"] - flat["sold_kwh"] - flat["grid_export_kwh"]
    assert (settled["totals"]["rounds"], round(net * 1e6)) == (2, readings.net[:, :2].sum())
    assert cli("settle", "--home", home, "--json").json["totals"]["new_revisions"] == 0


def test_a_member_is_billed_only_from_joining_to_leaving(cli, tmp_path):
    home, readings = tmp_path / "home", random_readings(Span(day().first, 72))
    (tmp_path / "members.csv").write_text(
        "member,name,joined,last day\nbob,Bö,2025-06-03,2025-06-03\n", encoding="utf-8"
    )
    cli("init", *VIENNA, "--slot-minutes", "60", *PRICES, "--home", home)
    assert cli("member", "import", tmp_path / "members.csv", "--home", home).code == 0
    settled = cli("settle", write_readings(tmp_path / "r.csv", readings), "--home", home, "--json")

    bob = settled.json["members"]["bob"]
    assert round((bob["bought_kwh"] + bob["grid_import_kwh"]) * 1e6) == readings.net[24:48, 1].sum()
    assert "48 readings lie outside a membership" in settled.err
    refused = cli("member", "leave", "cat", "--on", "2025-06-04", "--home", home)
    assert (refused.code, "is billed" in refused.err) == (2, True)


def test_a_seller_who_delivers_nothing_pays_for_the_replacement(cli, tmp_path):
    start = CALENDAR.start(day().first).isoformat()
    (tmp_path / "orders.csv").write_text(
        "member,side,kwh,price,source\n"
        "gen,sell,10,0.10,fossil\nbob,buy,10,0.20,\ncat,buy,5,0.90,\ncat,lend,1,0.2,\n"
    )
    (tmp_path / "meters.csv").write_text(
        f"timestamp,member,import_kwh,export_kwh\n{start},gen,0,0\n{start},bob,10,0\n"
    )
    flags = ("--mechanism", "auction", "--orders", tmp_path / "orders.csv", "--carbon-tax", "0.04")
    home = ("--home", tmp_path / "home")
    run = cli(
        "settle", tmp_path / "meters.csv", *flags, *PRICES, "--slot-minutes", 60, *home, "--json"
    )

    costs = {name: member["net_cost"] for name, member in run.json["members"].items()}
    assert costs == {"bob": 2.0, "gen": 1.4, "cat": 0}  # 3.00 to the grid and 0.40 tax, less 2.00
    assert (run.json["totals"]["carbon_tax"], run.json["totals"]["fossil_kwh"]) == (0.4, 10)
    assert "outside the band" in run.err
    assert "lend" in run.err
    stages = cli("history", *home, "--json").json["rounds"][0]["revisions"]
    assert [revision["stage"] for revision in stages] == ["plan", "delivery"]

    spend = ("carbon", "spend", "0.4", "--to", "0x" + "ab" * 20, "--offset", "VCU 17", *home)
    assert "ExceedsWithdrawable" in cli(*spend).err
    cli("reserve", "add", "10", *home)
    cli("devnet", "advance", "4d", *home)
    assert cli(*spend, "--json").json["balance"] == 0
    [offset] = cli("carbon", "list", *home, "--json").json["offsets"]
    assert (offset["offset"], offset["amount"]) == ("VCU 17", 0.4)


@pytest.mark.parametrize("mechanism", ["bargain", "retailer"])
def test_a_scenario_settles_as_it_clears(cli, tmp_path, mechanism):
    file = EXAMPLES / f"{mechanism}_5.json"
    cleared = cli("clear", mechanism, file, "--json").json
    command = ("settle", file, "--mechanism", mechanism, "--home", tmp_path, "--json")
    settled = cli(*command).json

    for name, member in cleared["members"].items():
        if mechanism == "bargain":
            assert settled["members"][name]["net_cost"] == pytest.approx(
                member["net_cost"], abs=1e-4
            )
            assert settled["members"][name]["gain"] == member["gain"]
        else:
            assert settled["members"][name]["net_cost"] <= member["baseline_cost"] + 1e-3
    assert settled["totals"]["traded_kwh"] == pytest.approx(
        cleared["totals"]["traded_kwh"], abs=1e-4
    )
    assert cli(*command).json["totals"]["new_revisions"] == 0
    assert_solvent(cli, tmp_path)


@pytest.mark.parametrize("mechanism", ["pool", "bargain", "retailer"])
def test_readings_settle_with_forecasts_made_from_them(cli, tmp_path, mechanism):
    flags = ("--mechanism", mechanism, "--forecast-error", "0.2", "--grid-fee", "0.02")
    settled = cli("settle", DHAKA, *flags, *PRICES, "--home", tmp_path, "--json").json

    consumer = settled["members"]["consumer"]
    taken = consumer["bought_kwh"] + consumer["grid_import_kwh"]
    assert taken - consumer["sold_kwh"] - consumer["grid_export_kwh"] == pytest.approx(6.572)
    assert settled["totals"]["traded_kwh"] > 0
    assert settled["totals"]["network_fees"] > 0


def test_fees_that_a_retailer_bears_are_no_saving(cli, tmp_path):
    file = write_readings(tmp_path / "day.csv", random_readings(day(), ids=("ann",)))
    flags = ("--mechanism", "retailer", "--grid-fee", "0.02", "--home", tmp_path / "home")
    cli("settle", file, *PRICES, *flags)

    totals = cli("history", "--home", tmp_path / "home", "--json").json["totals"]
    assert totals["network_fees"] > 0
    assert totals["saving"] == 0


@pytest.mark.parametrize("mechanism", ["sdr", "auction", "bargain", "retailer"])
def test_a_day_without_energy_costs_nothing(cli, tmp_path, mechanism, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", "http://127.0.0.1:1")  # the devnet must not go through it
    readings = random_readings(day())
    idle = replace(readings, imported=readings.imported * 0, exported=readings.exported * 0)
    file = write_readings(tmp_path / "day.csv", idle)
    flags = ("--mechanism", mechanism, *PRICES, "--home", tmp_path / "home", "--json")
    totals = cli("settle", file, *flags).json["totals"]
    assert (totals["rounds"], totals["lines"]) == (1, 0)


def test_a_round_settles_on_ganache(cli, tmp_path):
    cleared = cli("clear", "sdr", DHAKA, *PRICES, "--json").json
    with ganache() as chain:
        cli("settle", DHAKA, *PRICES, "--home", tmp_path, "--rpc-url", chain.url)
        assert bills(cli("history", "--home", tmp_path, "--json").json) == bills(cleared)
        assert "ExceedsWithdrawable" in cli("withdraw", "pv", "1", "--home", tmp_path).err
    assert not (tmp_path / "devnet").exists()
    assert "does not answer" in cli("history", "--home", tmp_path).err
