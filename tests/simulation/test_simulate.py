import json
import re
import socket
import time
from contextlib import contextmanager

import httpx
import numpy as np
import pytest

from peerwatt.api.server import listen, serving
from peerwatt.api.service import Service
from peerwatt.chain import messages
from peerwatt.chain.hashing import from_hex, to_hex
from peerwatt.chain.keys import Key, recover
from peerwatt.core.calendar import Calendar, Span
from peerwatt.meters.households import households
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.history import History
from peerwatt.oracle.scheduler import Scheduler
from peerwatt.simulation.interruption import Interruption
from tests.communities import Clock, community_in, make_home
from tests.paths import EXAMPLES

DHAKA = Calendar(60, "Asia/Dhaka")
TARIFF = {"buy": "6.34", "sell": "4.00"}
TODAY = DHAKA.period("2025-06-10", "2025-06-11")


@contextmanager
def oracle_in(path, **market):
    """Yields the community, its clock at noon today, and the flags that reach it."""
    clock = Clock(DHAKA).at(TODAY.first + 12)
    with (
        community_in(path, (), calendar=DHAKA, market=TARIFF | market) as community,
        listen() as listener,
        serving(Service(community, clock), listener) as url,
    ):
        yield community, clock, ("simulate", "--json", "--url", url, "--home", path)


@pytest.fixture(scope="module")
def oracle(tmp_path_factory):
    """Shared by tests that play different days."""
    with oracle_in(tmp_path_factory.mktemp("home")) as running:
        yield running


@pytest.fixture
def naps(monkeypatch):
    taken = []
    monkeypatch.setattr(Interruption, "sleep", lambda _, seconds: taken.append(seconds))
    return taken


def stored(community, span, ids):
    readings, roster = Archive(community).submissions(span).readings, community.roster()
    columns = [roster[name].column for name in ids]
    return readings.net[:, columns], readings.known[:, columns]


def tamper(monkeypatch, change):
    """`change(response)` stands between the server and the simulator's submissions."""
    request = httpx.Client.request

    def tampered(self, method, *rest, **options):
        response = request(self, method, *rest, **options)
        return change(response) if method == "POST" else response

    monkeypatch.setattr(httpx.Client, "request", tampered)


def test_a_replay_is_billed_as_clear_bills_it(tmp_path, cli):
    file, receipts = EXAMPLES / "dhaka_day.csv", tmp_path / "receipts.jsonl"
    with oracle_in(tmp_path / "home") as (community, clock, simulate):
        assert cli(*simulate, file, "--receipts", receipts).json["readings"] == 72
        Scheduler(community, clock).tick()
        billed = History(community, DHAKA.period(None, None)).summary()
    cleared = cli("clear", "sdr", file, "--buy", "6.34", "--sell", "4.00", "--json").json
    assert billed["totals"]["traded_kwh"] > 0
    for name, bill in billed["members"].items():
        assert bill == {key: cleared["members"][name][key] for key in bill}

    entries = [json.loads(line) for line in receipts.read_text().splitlines()]
    assert [entry["type"] for entry in entries] == ["Readings"] * 3
    for entry, member in zip(entries, community.records.members, strict=True):
        digest = messages.Readings(**entry["message"]).digest(community.domain)
        assert recover(digest, from_hex(entry["signature"])) == community.records.key_of(
            member.number
        )
        signed = community.domain.receipt_digest(digest, entry["receipt"]["receivedAt"])
        signer = recover(signed, from_hex(entry["receipt"]["signature"]))
        assert signer == community.home.key("oracle").address


def test_households_play_the_last_days_and_a_second_run_fills_the_gaps(oracle, cli):
    community, _, simulate = oracle
    first = cli(*simulate, "--members", 3, "--days", 1, "--start", "2025-06-08T06:00").json
    second = cli(*simulate, "--members", 3, "--days", 2).json
    assert (first["readings"], second["readings"], second["already_stored"]) == (72, 72, 72)
    played = households(3, DHAKA, Span(TODAY.first - 48, 48))
    assert np.array_equal(stored(community, played.span, played.members)[0], played.net)


def test_a_file_is_moved_and_its_gaps_stay_missing(oracle, cli, tmp_path):
    community, _, simulate = oracle
    rows = [f"2020-01-01T0{hour}:00+06:00,shed,{hour},0" for hour in (1, 2, 4, 5)]
    (file := tmp_path / "shed.csv").write_text(
        "\n".join(["time,member,import_kwh,export_kwh", *rows])
    )
    assert cli(*simulate, file, "--start", "2025-01-01T22:00").json["readings"] == 4
    net, known = stored(community, DHAKA.period("2025-01-01T22:00", "2025-01-02T03:00"), ["shed"])
    assert net[:, 0].tolist() == [1_000_000, 2_000_000, 0, 4_000_000, 5_000_000]
    assert known[:, 0].tolist() == [True, True, False, True, True]


def test_members_who_are_not_played_are_named(oracle, cli):
    flags = "--days", 1, "--start", "2025-05-01"
    cli(*oracle[2], "--members", 2, *flags)
    assert re.search("home-02.* each round waits 2h", cli(*oracle[2], "--members", 1, *flags).err)


def test_speed_sets_the_pace(oracle, cli):
    began = time.monotonic()
    run = cli(*oracle[2], "--members", 1, "--days", 1, "--start", "2025-02-01", "--speed", 43_200)
    assert run.json["readings"] == 24
    assert time.monotonic() - began > 2


def test_lost_answers_and_a_busy_server_cost_no_reading(oracle, cli, monkeypatch, naps):
    community, _, simulate = oracle
    busy = [httpx.Response(503), httpx.Response(429, headers={"Retry-After": "7"})]
    troubles = [httpx.ReadTimeout("lost"), *busy, httpx.ConnectError("down")]

    def troubled(response):
        trouble = troubles.pop(0) if troubles else response
        if isinstance(trouble, Exception):
            raise trouble
        return trouble

    tamper(monkeypatch, troubled)
    run = cli(*simulate, "--members", 2, "--days", 1, "--start", "2025-03-01")
    assert (run.json["readings"], run.json["already_stored"]) == (48, 0)
    assert naps == [0.25, 0.5, 7, 2]
    assert (
        len(Archive(community).submissions(DHAKA.period("2025-03-01", "2025-03-02")).messages) == 2
    )


def test_a_receipt_from_another_key_stops_the_meter(oracle, cli, monkeypatch):
    def signed_by_another(response):
        answer = response.json()
        answer["results"][0]["receipt"]["signature"] = to_hex(Key.generate().sign(bytes(32)))
        return httpx.Response(200, json=answer, request=response.request)

    tamper(monkeypatch, signed_by_another)
    run = cli(*oracle[2], "--members", 1, "--days", 1, "--start", "2025-04-01")
    assert run.code == 1
    assert "is not the oracle's signature" in run.err


def test_it_keeps_to_the_oracles_clock_and_bids_while_the_gate_is_open(tmp_path, cli, monkeypatch):
    with oracle_in(tmp_path, mechanism="auction") as (community, clock, simulate):
        scheduler = Scheduler(community, clock)

        def pass_time(*_):
            clock.now += 6 * 3600
            scheduler.tick()

        scheduler.tick()
        monkeypatch.setattr(Interruption, "sleep", pass_time)
        run = cli(*simulate, "--members", 4, "--days", 2, "--start", "2025-06-10")
        assert (run.json["readings"], run.json["refused"]) == (2 * 24 * 4, 0)
        assert "the gates up to 2025-06-11 00:00 have closed" in run.err
        scheduler.tick()
        today, tomorrow = (
            History(community, Span(first, 24)).summary() for first in (TODAY.first, TODAY.end)
        )
        assert today["totals"]["traded_kwh"] == 0
        assert tomorrow["totals"]["traded_kwh"] > 0
        assert tomorrow["rounds"][0]["status"] == "settled"


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--speed", "0"], "expected more than 0"),
        (["--speed", "nan"], "expected more than 0"),
        (["--start", "soon"], "expected a time such as"),
        (["--start", "1900-01-01"], "too far from today"),
        (["--url", "localhost"], "expected one such as http"),
        ([EXAMPLES / "dhaka_day.csv", "--members", "3"], "leave out --members"),
    ],
)
def test_bad_flags_are_refused(oracle, cli, flags, cure):
    run = cli(*oracle[2], *flags)
    assert run.code == 2
    assert cure in run.err


def test_the_server_must_be_that_of_the_home(oracle, cli, tmp_path):
    make_home(tmp_path)
    assert "the server is not that of" in cli(*oracle[2], "--home", tmp_path).err
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        run = cli(*oracle[2], "--url", f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert run.code == 2
    assert "start `peerwatt serve`" in run.err
