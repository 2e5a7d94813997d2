import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from itertools import pairwise

import httpx
import numpy as np
import psutil
import pytest

from peerwatt.api.server import listen, url_of
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.core.calendar import Span
from peerwatt.core.progress import silent
from peerwatt.core.units import MICRO
from peerwatt.markets.assets import carry_over
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.funds import Funds
from peerwatt.simulation import demo as demo_module
from peerwatt.simulation.demo import demo_listener, running_demo
from peerwatt.simulation.demo_home import CALENDAR, DEPOSIT, FIRST_SLOT, demo_home
from peerwatt.simulation.interruption import Interruption
from tests.communities import balances, make_home, signed_orders

DAYS = list(CALENDAR.rounds(Span(FIRST_SLOT, 4 * 48)))


@contextmanager
def demo_in(path, mechanism):
    home, village = demo_home(path, mechanism=mechanism, members=5)
    with (
        listen() as listener,
        running_demo(home, village, listener, Interruption(), silent) as demo,
    ):
        yield demo


def inputs_of(community, day):
    return Archive(community).inputs(community.records.rounds[day.first])


def schedules_of(community, day):
    record = community.records.rounds[day.first]
    return Archive(community).report(record, record.plan)["detail"]["schedules"]


def check_money(community, summary):
    for name, balance in balances(community).items():
        assert balance == DEPOSIT - round(summary["members"][name]["net_cost"] * MICRO)
    house, totals = community.contracts.clearinghouse, Funds(community).totals()
    accounts = range(FIRST_MEMBER + len(summary["members"]))
    held = sum(house.read("balanceOf", number) for number in accounts) / MICRO
    assert held + totals["reserve"] + totals["bond"] == pytest.approx(
        totals["tokens_held"], abs=1e-7
    )


def check_batteries(community, days):
    """The first home has one."""
    batteries = [json.loads(inputs_of(community, d).forecasts[0].profile)["battery"] for d in days]
    for day, (before, after) in zip(days, pairwise(batteries), strict=False):
        assert after == carry_over(before, schedules_of(community, day)[str(FIRST_MEMBER)])
        assert after["throughput_kwh"] > before.get("throughput_kwh", 0)
        assert after["capacity_kwh"] < before["capacity_kwh"]


@pytest.mark.parametrize("mechanism", ["sdr", "sharing", "auction", "pool", "bargain", "retailer"])
def test_each_mechanism_trades_and_settles(tmp_path, mechanism):
    with demo_in(tmp_path, mechanism) as demo:
        rounds, summary, community = list(demo.play(2)), demo.summary(), demo.service.community
        totals = summary["totals"]
        assert totals["rounds"] == len(rounds) == 2
        assert totals["traded_kwh"] > 5
        assert totals["saving"] == pytest.approx(sum(r.totals["saving"] for r in rounds))
        assert totals["saving"] > 0
        assert (totals["carbon_tax"] > 0) == (mechanism in ("auction", "pool"))
        check_money(community, summary)

        is_metered = mechanism in ("sdr", "sharing")
        for day in DAYS[:2]:
            record, inputs = community.records.rounds[day.first], inputs_of(community, day)
            stages = [revision.delivered for revision in record.revisions.values()]
            assert stages == ([True] if is_metered else [False, True])
            assert inputs.readings.known.all()
            metered = [a.received_at for a in inputs.messages if a.message.type_name == "Readings"]
            assert is_metered or record.plan.cutoff < min(metered)
        if is_metered:
            assert all(m["net_cost"] <= m["baseline_cost"] for m in summary["members"].values())
        if mechanism in ("bargain", "retailer"):
            check_batteries(community, DAYS[:3])
            planned = np.array([s["net_kwh"] for s in schedules_of(community, DAYS[0]).values()])
            miss = inputs_of(community, DAYS[0]).readings.net.T / MICRO - planned
            assert 0 < np.abs(miss).sum() < 0.2 * np.abs(planned).sum()


def test_a_demo_that_was_stopped_at_noon_goes_on_as_if_it_had_not(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(demo_module, "_STEP_SECONDS", 0.01)
    with demo_in(tmp_path / "stopped", "bargain") as demo:
        list(demo.play(1))
        settled = next(demo.play_on(seconds_a_day=0.035))
        assert settled.start == CALENDAR.start(DAYS[1].first)
        assert 0 < inputs_of(demo.service.community, DAYS[2]).readings.known.mean() < 1
    again = cli("demo", "--no-serve", "--json", "--days", 1, "--home", tmp_path / "stopped").json
    with demo_in(tmp_path / "straight", "bargain") as demo:
        list(demo.play(3))
        assert again["members"] == demo.summary()["members"]

    history = cli("history", "--json", "--home", tmp_path / "stopped").json
    assert history["totals"]["net_cost"] == again["totals"]["net_cost"]
    other = cli("demo", "--no-serve", "--mechanism", "sdr", "--home", tmp_path / "stopped")
    assert other.code == 2
    assert "--mechanism bargain --members 5" in other.err


def test_a_visitors_order_stands(tmp_path):
    with demo_in(tmp_path, "auction") as demo:
        list(demo.play(1))
    with demo_in(tmp_path, "auction") as demo:
        community, day, noon = demo.service.community, DAYS[1], DAYS[1].first + 24
        order = noon, "buy", 1_234_567, 300_000
        signed = signed_orders(community, "home-02", Span(noon, 1), [order], version=1)
        answer = httpx.post(f"{demo.url}/api/v1/orders", json=signed.model_dump(by_alias=True))
        assert answer.status_code == 200, answer.text
        list(demo.play(1))
        book = inputs_of(community, day).book
        assert book.energy[(book.member == 1) & (book.slot == noon)].tolist() == [1_234_567]
        assert (book.member == 1).sum() == day.count


def test_it_serves_until_sigterm_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "peerwatt", "demo", "--days=1", "--members=3", "--port=0"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            shown = ""
            while "Ctrl-C" not in shown:
                line = run.stdout.readline()
                assert line, run.stderr.read()
                shown += line
            assert re.search(r"^Mon 02 Jun 2025 .* 0x", shown, re.MULTILINE)
            roles = [
                httpx.get(f"{url}/api/v1/me", headers={"Authorization": f"Bearer {token}"}).json()
                for url, token in re.findall(r"(\S+)/#link=(\w+)", shown)
            ]
            assert [me["role"] for me in roles] == ["operator", "member", "member"]
            children = psutil.Process(run.pid).children(recursive=True)
            assert children
        finally:
            run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 0
        assert "Traceback" not in run.stderr.read()
    _, alive = psutil.wait_procs(children, timeout=5)
    assert not [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]
    assert not list(tmp_path.iterdir())


def test_a_taken_default_port_gives_way(monkeypatch, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(demo_module, "DEFAULT_PORT", port)
        with demo_listener(None) as listener:
            assert url_of(listener) != url_of(taken)
        assert "cannot listen" in cli("demo", "--port", port).err


def test_it_keeps_out_of_a_real_home(tmp_path, cli):
    make_home(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    run = cli("demo", "--no-serve", "--home", tmp_path)
    assert run.code == 2
    assert "a community of its own" in run.err
    assert sorted(tmp_path.rglob("*")) == before


def test_an_unknown_mechanism_leaves_no_home(tmp_path, cli):
    run = cli("demo", "--no-serve", "--mechanism", "barter", "--home", tmp_path / "home")
    assert run.code == 2
    assert "expected one of sdr, sharing" in run.err
    assert not (tmp_path / "home").exists()
