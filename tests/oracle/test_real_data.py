"""Real meter files, settled on the chain."""

import json

import pytest

from peerwatt.core.units import ROUNDING_BOUND
from tests.oracle.test_settle import PRICES, assert_solvent, bills


def test_a_year_of_seventeen_homes(cli, tmp_path, meter_data):
    file = meter_data / "citylearn" / "citylearn2022_17_homes_hourly.csv.gz"
    cleared = cli("clear", "sdr", file, *PRICES, "--json").json
    settled = cli("settle", file, "--mechanism", "sdr", *PRICES, "--home", tmp_path, "--json").json

    assert settled["totals"]["rounds"] == 366
    assert bills(cli("history", "--home", tmp_path, "--json").json) == bills(cleared)
    balances = assert_solvent(cli, tmp_path)
    for name, member in settled["members"].items():
        assert balances[name] == -member["net_cost"]
        assert member["net_cost"] <= member["baseline_cost"] + 8760 * ROUNDING_BOUND / 1e6


def test_an_austrian_month_settles_as_the_grid_operator_allocated_it(cli, tmp_path, meter_data):
    name = "eda/community_2023-08.xlsx"
    meters = json.loads((meter_data / "expected.json").read_text())[name]["meters"]
    flags = ("--mechanism", "sharing", "--key", "dynamic", "--price", "0.15", *PRICES)
    settled = cli("settle", meter_data / name, *flags, "--home", tmp_path, "--json").json

    assert settled["totals"]["rounds"] == 31
    covered = {
        meter: figures["channels"]["community_self_coverage"]["kwh"]
        for meter, figures in meters.items()
        if "community_self_coverage" in figures["channels"]
    }
    assert len(covered) == 5
    for meter, kwh in covered.items():
        assert settled["members"][meter]["bought_kwh"] == pytest.approx(kwh, abs=0.01)
