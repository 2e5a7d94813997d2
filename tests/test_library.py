import json
import subprocess
import sys

import pytest

import peerwatt
from tests.paths import EXAMPLES

DAY = EXAMPLES / "dhaka_day.csv"


def run_script(tmp_path, text):
    script = tmp_path / "script.py"
    script.write_text(text)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def test_importing_the_package_loads_nothing_heavy(tmp_path):
    loaded = run_script(tmp_path, "import json, sys, peerwatt; print(json.dumps([*sys.modules]))")
    assert not {"numpy", "web3", "typer"} & set(loaded)


def test_compare_runs_on_several_cores_from_a_script_without_a_guard(cli, tmp_path):
    result, loaded = run_script(
        tmp_path,
        f"""
import json, sys, peerwatt
result = peerwatt.compare({str(DAY)!r}, buy=6.34, sell=4, vary={{"seed": [1, 2]}}, workers=2)
print(json.dumps([result, [*sys.modules]]))
""",
    )
    flags = ("--buy", 6.34, "--sell", 4, "--vary", "seed=1,2", "--workers", 1, "--json")
    assert result == cli("compare", DAY, *flags).json
    assert not {"web3", "peerwatt.oracle", "distributed"} & set(loaded)


def test_settle_and_history_agree_with_compare(tmp_path):
    home, prices = tmp_path / "home", {"buy": 6.34, "sell": 4}
    settled = peerwatt.settle(DAY, home=home, mechanism="sdr", **prices)
    compared = peerwatt.compare(DAY, mechanisms="sdr", **prices)["mechanisms"]["sdr"]
    for result in (settled, peerwatt.history(home)):
        for name, member in compared["members"].items():
            assert result["members"][name]["net_cost"] == member["net_cost"]


def test_bad_input_raises_the_public_error():
    with pytest.raises(peerwatt.InputError, match="did you mean battery_kwh"):
        peerwatt.compare(DAY, buy=6.34, sell=4, batery_kwh=5)
    with pytest.raises(peerwatt.PeerwattError, match=r"absent\.csv"):
        peerwatt.compare("absent.csv", buy=6.34, sell=4)


def test_every_public_name_is_listed_and_no_other_is_made_up():
    assert set(peerwatt.__all__) <= set(dir(peerwatt))
    assert not hasattr(peerwatt, "clear")
