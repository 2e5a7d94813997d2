import json

import pytest

from tests.paths import EXAMPLES, ROOT

CASES = [
    case
    for case in json.loads((ROOT / "tests/data/reference_cases.json").read_text())
    if case["args"].split()[0] in ("sdr", "auction", "pool")
]
DHAKA = (EXAMPLES / "dhaka_day.csv", "--buy", "6.34", "--sell", "4")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["args"])
def test_reference_cases(cli, case):
    mechanism, file, *flags = case["args"].split()
    result = cli("clear", mechanism, EXAMPLES / file, *flags, "--json").json
    pairs = [(result["totals"], case["expect"]["totals"])]
    pairs += [(result["members"][m], row) for m, row in case["expect"].get("members", {}).items()]
    for found, expected in pairs:
        assert {key: found[key] for key in expected} == pytest.approx(
            expected, abs=case["tolerance"]
        )


def test_advice_leaves_the_bills_alone(cli):
    advised = cli("clear", "sdr", *DHAKA, "--inconvenience", "2", "--json").json
    advice = advised.pop("advice")
    assert advised == cli("clear", "sdr", *DHAKA, "--json").json
    assert advice["converged"]
    assert advice["saving"] > 0
    assert sum(advice["members"]["consumer"]["load_kwh"]) == pytest.approx(6.572)
    assert "Advised load kWh" in cli("clear", "sdr", *DHAKA, "--inconvenience", "2").out


def test_advice_that_does_not_converge_says_so(cli):
    run = cli("clear", "sdr", *DHAKA, "--inconvenience", "0.0001", "--json")
    assert not run.json["advice"]["converged"]
    assert "approximate" in run.err


@pytest.mark.parametrize(
    "words",
    [
        ("sdr", *DHAKA),
        ("sharing", *DHAKA, "--price", "5"),
        ("auction", EXAMPLES / "orders.csv"),
        ("pool", EXAMPLES / "orders.csv"),
    ],
    ids=lambda words: words[0],
)
def test_fees(cli, words):
    totals = cli("clear", *words, "--local-fee", "0.1", "--grid-fee", "0.3", "--json").json[
        "totals"
    ]
    grid = totals["grid_import_kwh"] + totals["grid_export_kwh"]
    assert totals["network_fees"] == pytest.approx(
        0.1 * totals["traded_kwh"] + 0.3 * grid, abs=1e-4
    )
    refusal = cli("clear", *words, "--local-fee", "-1")
    assert (refusal.code, "--local-fee is -1" in refusal.err) == (2, True)


def test_a_sharing_price_outside_the_band(cli):
    sometimes = cli("clear", "sharing", *DHAKA, "--price", "00:00=5,18:00=7")
    assert (sometimes.code, "in 6 of 24 slots" in sometimes.err) == (0, True)
    always = cli("clear", "sharing", *DHAKA, "--price", "7")
    assert (always.code, "never between" in always.err) == (2, True)


def test_shares_from_a_file(cli, tmp_path):
    shares = tmp_path / "shares.csv"
    shares.write_text("member,share\nconsumer,100%\npv,0%\nwind,0%\n")
    flags = ("--price", "5", "--key", "static", "--shares", shares, "--json")
    members = cli("clear", "sharing", *DHAKA, *flags).json["members"]
    bought = {name: row["bought_kwh"] for name, row in members.items()}
    assert bought == {"consumer": 3.232, "pv": 0, "wind": 0}


def test_the_dynamic_key_gives_a_grid_operators_own_allocation(cli, meter_data):
    name = "eda/community_2023-08.xlsx"
    meters = json.loads((meter_data / "expected.json").read_text())[name]["meters"]
    expected = {
        meter: row["channels"]["community_self_coverage"]["kwh"]
        for meter, row in meters.items()
        if "community_self_coverage" in row["channels"]
    }
    flags = ("--buy", "0.3", "--sell", "0.08", "--price", "0.15", "--key", "dynamic", "--json")
    members = cli("clear", "sharing", meter_data / name, *flags).json["members"]
    assert len(expected) >= 5
    assert {m: members[m]["bought_kwh"] for m in expected} == pytest.approx(expected, abs=0.01)


def test_a_refused_order_is_named_and_the_rest_trade(cli, tmp_path):
    book = tmp_path / "orders.csv"
    book.write_text("member,side,kwh,price\na,sell,2,0.1\na,buy,1,0.3\nb,buy,1,0.2\n")
    run = cli("clear", "pool", book, "--json")
    assert "row 3: it would trade with an earlier order" in run.err
    assert [(o["row"], o["outcome"], o["filled_kwh"]) for o in run.json["orders"]] == [
        (2, "partly_filled", 1),
        (3, "self_trade", 0),
        (4, "filled", 1),
    ]
    assert run.json["totals"]["price"] == 0.1


@pytest.mark.parametrize(("rows", "warning"), [("", "no orders"), ("a,sell,2,0.1\n", "no effect")])
def test_a_book_without_orders_or_sources_gets_a_warning(cli, tmp_path, rows, warning):
    book = tmp_path / "orders.csv"
    book.write_text("member,side,kwh,price\n" + rows)
    run = cli("clear", "auction", book, "--carbon-tax", "0.1", "--json")
    assert run.json["totals"]["traded_kwh"] == 0
    assert warning in run.err
