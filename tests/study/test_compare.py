import json

import numpy as np
import pytest
from pytest import approx

import peerwatt
from peerwatt.core.flows import flows
from peerwatt.core.units import MICRO
from peerwatt.meters.hints import NO_HINTS
from peerwatt.meters.load import load_readings
from peerwatt.study.assumptions import Assumptions
from peerwatt.study.case import Case
from peerwatt.study.mechanisms import MECHANISMS, orders
from peerwatt.study.tally import fairness

PRICES = ("--buy", "0.3", "--sell", "0.1")
TIMES_OF_DAY = "00:00=0.2,17:00=0.45,22:00=0.2"
NEGATIVE_AT_NOON = "00:00=0.05,11:00=-0.05,14:00=0.05"


def totals(file, **options):
    result = peerwatt.compare(file, **{"buy": 0.3, "sell": 0.1, "workers": 1, **options})
    assert not result["failed"]
    return {name: each["totals"] for name, each in result["mechanisms"].items()}


def first_day(file, **assumptions):
    readings = load_readings([file]).readings
    assumed = Assumptions.of({"buy": 0.3, "sell": 0.1, **assumptions})
    return next(Case.of(readings, readings.span, assumed, {}, NO_HINTS).days())


@pytest.mark.parametrize("name, flags", [("sdr", ()), ("sharing", ("--price", "0.2"))])
@pytest.mark.filterwarnings("ignore")
def test_a_metered_mechanism_gives_exactly_what_clear_gives(cli, street, name, flags):
    file = street(3, without={("bob", 12), ("ann", 37)})
    terms = (*PRICES, "--grid-fee", "0.02", "--local-fee", "0.01", "--json")
    cleared = cli("clear", name, file, *terms, *flags).json
    compared = cli("compare", file, *terms, "--mechanism", name, "--workers", 1).json
    ours = compared["mechanisms"][name]
    assert list(compared["mechanisms"]) == [name]
    assert cleared["totals"].items() <= ours["totals"].items()
    assert all(row.items() <= ours["members"][m].items() for m, row in cleared["members"].items())


def test_figures_worked_by_hand(tmp_path):
    file = tmp_path / "pair.csv"
    file.write_text(
        "timestamp,member,import_kwh,export_kwh\n"
        "2025-06-01T12:00Z,ann,0,4\n2025-06-01T12:00Z,bob,1,0\n"
        "2025-06-01T12:30Z,ann,2,0\n2025-06-01T12:30Z,bob,1,0\n"
    )
    shared = totals(file, mechanisms="sharing", sharing_price=0.25, grid_co2=0.5)["sharing"]
    assert (shared["baseline_cost"], shared["net_cost"], shared["trading_gain"]) == (0.8, 0.6, 0.2)
    assert shared["fairness"] == 0.8  # gains of 0.15 and 0.05
    assert (shared["local_share"], shared["peak_import_kw"], shared["co2_kg"]) == (0.25, 6, 1.5)

    battery = {"battery_kwh": 2, "battery_kw": 4, "battery_efficiency": 1, "wear_cost": 0.01}
    alone = totals(file, mechanisms="grid", **battery)["grid"]
    expected = {"saving": 0.4, "wear_cost": 0.04, "flexibility_gain": 0.36, "trading_gain": 0}
    assert {key: alone[key] for key in expected} == approx(expected, abs=1e-4)
    assert alone["peak_import_kw"] == approx(2, abs=1e-3)


def test_fairness_runs_from_one_member_having_all_to_equal_gains():
    assert fairness(np.array([5, 5, 5, 5])) == 1
    assert fairness(np.array([8, 0, 0, -3])) == 0.25
    assert fairness(np.array([0, -1])) is None


def test_without_assets_trading_moves_money_and_no_energy(street):
    result = totals(street(1))
    assert list(result) == ["grid", "sdr", "sharing", "auction", "pool", "bargain", "retailer"]
    for each in result.values():
        assert each["flexibility_gain"] == 0 == each["worse_off"]
        assert each["co2_kg"] == approx(result["grid"]["co2_kg"], abs=1e-3)
        assert each["peak_import_kw"] == approx(result["grid"]["peak_import_kw"], abs=1e-3)
    assert result["sdr"]["gain"] == approx(0.2 * result["sdr"]["traded_kwh"], abs=1e-4)
    assert result["bargain"]["gain"] == approx(result["sdr"]["gain"], abs=1e-3)
    assert result["bargain"]["fairness"] == 1
    assert 0 < result["pool"]["traded_kwh"] <= result["auction"]["traded_kwh"]


@pytest.mark.parametrize("fee", [0, 0.02])
def test_no_mechanism_beats_the_joint_optimum_unless_a_retailer_pays_for_it(street, fee):
    assets = {"battery_kwh": 5, "shift": 0.2, "discomfort": 0.1}
    result = totals(street(1), buy=TIMES_OF_DAY, grid_fee=fee, **assets)
    alone = result["grid"]
    assert alone["gain"] == alone["flexibility_gain"] > 0 < alone["wear_cost"]
    assert alone["discomfort_cost"] > 0
    for each in result.values():
        assert each["flexibility_gain"] == alone["gain"]
        assert each["gain"] == approx(each["saving"] - each["wear_cost"] - each["discomfort_cost"])
        assert each["gain"] + each.get("retailer_profit", 0) <= result["bargain"]["gain"] + 1e-3
    assert result["bargain"]["trading_gain"] > result["sdr"]["trading_gain"] > 0


def test_what_a_retailer_gives_or_keeps_is_what_trading_would_gain(street):
    for weight in (0, 1):
        result = totals(street(1), mechanisms="sdr,retailer", retailer_weight=weight)
        retailer = result["retailer"]
        assert (retailer["retailer_profit"] > 0) == bool(weight)
        together = retailer["gain"] + retailer["retailer_profit"]
        assert together == approx(result["sdr"]["gain"], abs=1e-3)


@pytest.mark.parametrize("error", [0, 0.3])
def test_shifted_load_and_a_lossless_battery_leave_the_energy_the_same(street, error):
    file = street(1)
    assets = {"battery_kwh": 5, "battery_efficiency": 1, "shift": 0.5, "discomfort": 0.3}
    result = totals(file, buy=TIMES_OF_DAY, forecast_error=error, **assets)
    metered = load_readings([file]).readings.net.sum() / MICRO
    for each in result.values():
        assert each["grid_import_kwh"] - each["grid_export_kwh"] == approx(metered, abs=2e-3)


def test_load_stays_where_it_is_if_moving_it_gains_nothing(street):
    file = street(1, homes={"ann": (1, 0), "bob": (2, 0)})
    fixed, free = (totals(file, mechanisms="grid", shift=share)["grid"] for share in (0, 0.5))
    assert free["peak_import_kw"] == approx(fixed["peak_import_kw"], abs=0.01)


def test_a_forecast_error_costs_only_those_who_plan_ahead(street):
    file, names = street(), "sdr,auction,pool,bargain"
    exact, rough = (totals(file, mechanisms=names, forecast_error=e) for e in (0, 0.4))
    assert rough["sdr"] == exact["sdr"]
    assert all(rough[name]["gain"] < exact[name]["gain"] for name in names.split(",")[1:])


def test_curtailing_at_negative_prices_is_no_gain_from_trading(street):
    result = totals(street(1), sell=NEGATIVE_AT_NOON, mechanisms="grid,bargain")
    assert result["grid"]["gain"] == 0 < result["bargain"]["flexibility_gain"]


def test_a_local_fee_above_the_gap_leaves_buyers_worse_off(street):
    assert totals(street(1), mechanisms="sharing", local_fee=0.15)["sharing"]["worse_off"] >= 2


def test_nothing_is_scheduled_or_billed_across_a_missing_reading(street):
    file = street(1, without={("ann", 19)})
    with pytest.warns(UserWarning, match="missing"):
        result = peerwatt.compare(file, buy=0.3, sell=0.1, battery_kwh=5, shift=0.2)
    known = load_readings([file]).readings.net[:, 0].sum() / MICRO
    assert result["readings"]["missing"] == 1
    for each in result["mechanisms"].values():
        ann = each["members"]["ann"]
        net = ann["bought_kwh"] + ann["grid_import_kwh"] - ann["sold_kwh"] - ann["grid_export_kwh"]
        assert (ann["wear_cost"], net) == (0, approx(known, abs=1e-3))
    assert result["mechanisms"]["grid"]["members"]["cy"]["wear_cost"] > 0


@pytest.mark.parametrize("margin", [0, 0.3, 0.7, 1])
def test_bids_keep_back_up_to_the_margin_that_is_stated(street, margin):
    book = orders(first_day(street(1), bid_margin=margin))
    kept = np.where(book.is_sell, book.price - 100_000, 300_000 - book.price) / 200_000
    assert 0.9 * margin <= kept.max() <= margin + 1e-5


def test_every_line_of_a_day_adds_up_to_what_the_meters_show(street):
    day = first_day(street(1), battery_kwh=3, forecast_error=0.2, grid_fee=0.01)
    for settle in MECHANISMS.values():
        settled = settle(day)
        span, lines = day.readings.span, settled.lines
        assert np.array_equal(flows(lines, span, 4).net, settled.conduct.metered.net)


def test_an_assets_file_equips_single_members(cli, street, tmp_path):
    file = tmp_path / "assets.json"
    own = {"bob": {"battery_kwh": 4}, "cy": {"battery_kwh": 0, "source": "fossil"}}
    file.write_text(json.dumps(own))
    flags = ("--buy", TIMES_OF_DAY, "--sell", 0.1, "--mechanism", "pool", "--json")
    more = ("--battery-kwh", 1, "--assets", file, "--carbon-tax", 0.01)
    result, plain = (cli("compare", street(1), *flags, *extra).json for extra in (more, ()))
    pool = result["mechanisms"]["pool"]
    assert [name for name, row in pool["members"].items() if row["wear_cost"]] == ["ann", "bob"]
    assert result["assumptions"]["assets"] == own
    assert pool["totals"]["carbon_tax"] == approx(0.01 * pool["members"]["cy"]["sold_kwh"], 1e-3)
    assert pool["totals"]["co2_kg"] > plain["mechanisms"]["pool"]["totals"]["co2_kg"]


def test_a_mechanism_that_cannot_run_is_reported_beside_the_rest(cli, street):
    crossed = (street(1), "--buy", 0.3, "--sell", "00:00=0.1,12:00=0.4,13:00=0.1")
    result = cli("compare", *crossed, "--json").json
    assert len(result["mechanisms"]) == 6
    assert "above the grid price" in result["failed"]["retailer"]
    assert "retailer could not run on 2025-06-01" in cli("compare", *crossed).out
    assert cli("compare", *crossed, "--mechanism", "retailer").code == 2


def test_a_day_without_any_energy_costs_nothing(street):
    result = totals(street(1, homes={"ann": (0, 0), "bob": (0, 0)}))
    assert [each["net_cost"] for each in result.values()] == [0] * 7


def test_a_sweep_over_communities_equals_its_single_runs(cli, street):
    files = street(2), street(1, "lane.csv", {"ed": (1, 3), "flo": (2, 0)})
    flags = (*PRICES, "--mechanism", "grid,pool", "--workers", 1, "--json")
    runs = cli("compare", *files, *flags, "--separate", "--vary", "battery-kwh=0,5").json["runs"]
    assert [(run.pop("community"), run.pop("varied")) for run in runs] == [
        (file.name, {"battery_kwh": size}) for file in files for size in (0, 5)
    ]
    assert runs == [
        cli("compare", file, *flags, "--battery-kwh", size).json
        for file in files
        for size in (0, 5)
    ]


def test_periods_add_up_to_the_whole(street):
    file, noon = street(3), "2025-06-02T12:00"
    parts = ({}, {"stop": noon}, {"start": noon})
    whole, early, late = (totals(file, mechanisms="pool", **p)["pool"]["net_cost"] for p in parts)
    assert early and late and early + late == approx(whole, abs=1e-9)


def test_the_table_states_bills_and_assumptions(cli, street):
    out = cli("compare", street(1), *PRICES, "--mechanism", "grid,sdr", "--battery-kwh", 4).out
    for expected in ("Flexibility", "Fairness", "ann", "2 added, of 4 kWh and 2 kW", "0 to 70 %"):
        assert expected in out


@pytest.mark.parametrize(
    "flags, message",
    [
        (("--mechanism", "barter"), "expected grid, sdr"),
        (("--battery-kwh", "-1"), "--battery-kwh is -1"),
        (("--forecast-error", "nan"), "--forecast-error is nan"),
        (("--shift", "20"), "from 0 to 0.5"),
        (("--sharing-key", "table"), "dynamic or static"),
        (("--vary", "battery-kwh"), "such as battery-kwh=0,5,10"),
        (("--vary", "batery-kwh=1"), "did you mean battery_kwh"),
        (("--vary", "shift=0,much"), "--shift is 'much'"),
        (("--vary", "seed=" + ",".join(map(str, range(201)))), "the limit is 200"),
        (("--from", "2026-01-01"), "they run from 2025-06-01"),
        (("--workers", "0"), "1 or more"),
        (("--workers", "2", "--scheduler", "x"), "drop"),
        (("--html", "street.csv"), "ends in .html"),
        (("--html", "nowhere/report.html"), "a folder that exists"),
    ],
)
def test_bad_flags_are_refused(cli, street, flags, message):
    run = cli("compare", street(1), *PRICES, *flags)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


@pytest.mark.parametrize(
    "text, message",
    [
        ("[]", "expected an object"),
        ('{"anne": {}}', "'anne' has no readings"),
        ('{"ann": {"battery": 1}}', "did you mean battery_kw"),
        ('{"ann": {"shift": 2}}', "member 'ann': shift is 2"),
        ('{"ann": {"source": "coal"}}', "renewable or fossil"),
    ],
)
def test_a_bad_assets_file_is_refused(cli, street, tmp_path, text, message):
    (tmp_path / "assets.json").write_text(text)
    run = cli("compare", street(1), *PRICES, "--assets", tmp_path / "assets.json")
    assert run.code == 2
    assert "assets.json" in run.err and message in run.err
