"""Rounds close on schedule."""

import json

import pytest

from peerwatt.chain.messages import Forecast
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.history import History, status
from peerwatt.oracle.intake import Intake, Refusal
from peerwatt.oracle.membership import account_key
from peerwatt.oracle.scheduler import Scheduler
from tests.communities import (
    IDS,
    Clock,
    balances,
    community_in,
    day,
    random_readings,
    signed_orders,
    signed_readings,
)

DAY, HOUR = day(), 3600


def send(community, clock, *messages):
    outcomes = Intake(community, clock).accept(messages)
    assert not [outcome for outcome in outcomes if isinstance(outcome, Refusal)]


def meters(community, ids, span=DAY):
    net = random_readings(span).net
    return [signed_readings(community, name, span.first, net[:, IDS.index(name)]) for name in ids]


def state(community, span=DAY):
    return status(community.records.rounds[span.first])


def test_a_round_closes_as_soon_as_every_meter_has_reported(tmp_path):
    with community_in(tmp_path) as community:
        clock = Clock().at(DAY.end)
        scheduler = Scheduler(community, clock)
        send(community, clock, *meters(community, IDS[:3]))
        scheduler.tick()
        assert state(community) == "open"

        revised = signed_readings(community, IDS[0], DAY.first, [1] * DAY.count, version=1)
        send(community, clock, revised)  # as many messages as meters, but one is still silent
        scheduler.tick()
        assert state(community) == "open"

        send(community, clock, *meters(community, IDS[3:]))
        scheduler.tick()
        assert state(community) == "settled"

        community.node.request("evm_increaseTime", community.challenge_window)
        community.node.request("evm_mine")
        scheduler.tick()
        assert state(community) == "released"


def test_a_silent_meter_holds_up_nobody_and_is_billed_when_it_reports(tmp_path):
    with community_in(tmp_path) as community:
        clock = Clock().at(DAY.end)
        scheduler = Scheduler(community, clock)
        send(community, clock, *meters(community, ("ann", "cat", "gen")))
        for seconds, expected in ((0, "open"), (2 * HOUR - 1, "open"), (2 * HOUR, "settled")):
            clock.at(DAY.end, seconds)
            scheduler.tick()
            assert state(community) == expected
        assert balances(community)["bob"] == 0 > balances(community)["cat"]
        assert not Archive(community).submissions(DAY).readings.known[:, 1].any()

        send(community, clock, *meters(community, ("bob",)))
        for seconds in (3 * HOUR, 4 * HOUR, 5 * HOUR):
            clock.at(DAY.end, seconds)
            scheduler.tick()
        assert list(community.records.rounds[DAY.first].revisions) == [1, 2]
        assert balances(community)["bob"] < 0


def test_an_auction_is_planned_at_the_gate_and_delivered_after_the_day(tmp_path):
    with community_in(tmp_path, market={"mechanism": "auction"}) as community:
        clock, noon = Clock().at(DAY.first, -5 * HOUR), DAY.first + 12
        scheduler = Scheduler(community, clock)
        scheduler.tick()
        send(
            community,
            clock,
            signed_orders(community, "ann", DAY, [(noon, "sell", 3_000_000, 100_000)]),
            signed_orders(community, "bob", DAY, [(noon, "buy", 2_000_000, 200_000)]),
            signed_orders(community, "cat", DAY, [(noon, "buy", 2_000_000, 250_000)]),
            signed_orders(community, "cat", Span(noon, 1), [], version=1),
        )
        scheduler.tick()
        assert state(community) == "open"

        clock.at(DAY.first, -HOUR)
        scheduler.tick()
        assert (state(community), state(community, day(1))) == ("planned", "open")
        assert balances(community) == {"ann": 400_000, "bob": -400_000, "cat": 0, "gen": 0}

        clock.at(DAY.end)
        net = {"ann": -1_000_000, "bob": 2_000_000}
        days = {name: [0] * 12 + [net.get(name, 0)] + [0] * 11 for name in IDS}
        send(community, clock, *(signed_readings(community, n, DAY.first, days[n]) for n in IDS))
        scheduler.tick()
        assert state(community) == "settled"
        assert balances(community) == {"ann": 100_000, "bob": -400_000, "cat": 0, "gen": 0}


def test_a_round_that_cannot_be_planned_settles_with_the_grid(tmp_path, monkeypatch):
    section = {"wholesale_buy": 0.5, "wholesale_sell": 0.05, "base_price": 0.3, "max_price": 0.4}
    monkeypatch.setattr("peerwatt.oracle.scheduler._RETRY_SECONDS", 0)
    with community_in(tmp_path, market={"mechanism": "retailer", "retailer": section}) as community:
        clock, bob = Clock().at(DAY.first, -5 * HOUR), community.roster()["bob"]
        scheduler = Scheduler(community, clock)
        scheduler.tick()
        profile = json.dumps({"demand_kwh": [1] * DAY.count})
        header = {"member": bob.number, "first_slot": DAY.first, "slot_count": DAY.count}
        forecast = Forecast(
            **header, version=0, payment_cap=0, energy_cap=2_000_000, profile=profile
        )
        send(community, clock, forecast.signed(account_key(community, bob), community.domain))

        clock.at(DAY.first, -HOUR)
        scheduler.tick()
        assert state(community) == "open"
        clock.at(DAY.end)
        send(community, clock, *meters(community, IDS))
        scheduler.tick()

        record = community.records.rounds[DAY.first]
        assert "max_price" in Archive(community).report(record, record.plan)["failure"]
        totals = History(community, Span(0, SLOT_LIMIT)).summary()["totals"]
        assert (totals["traded_kwh"], totals["saving"]) == (0, 0)
        assert totals["net_cost"] == pytest.approx(-sum(balances(community).values()) / 1e6)
