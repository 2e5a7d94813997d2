"""Each way of cheating ends as the table in docs/trust.md says. Bob is the one cheated."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from peerwatt.chain.reverts import RevertError
from peerwatt.chain.revision import Revision
from peerwatt.chain.terms import Rule
from peerwatt.core.ledger import CARBON_FUND, GRID, NETWORK, Kind
from tests.audit.stage import ANN, BOB, CAT, GEN, checks, micro, misread, without

CHEATS = {}


def cheat(title, mechanism, **market):
    def register(play):
        CHEATS[title] = play, mechanism, market
        return play

    return register


def documented():
    """For each title: the contract's error, the ground of a challenge, and the audit's checks."""
    page = (Path(__file__).parents[2] / "docs" / "trust.md").read_text()
    table = page.partition("## What becomes of a dishonest round")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("|")][2:]
    return {row[0].strip(): [set(re.findall("`(.+?)`", cell)) for cell in row[1:]] for row in rows}


def overcharge_bob(rows, first, extra):
    return [
        (*row[:4], row[4] + micro(extra), row[5]) if row[:2] == (first, BOB) else row
        for row in rows
    ]


@cheat("A peer price outside the band", "sdr")
def _(round_):
    round_.read_all()
    round_.deliver(lambda rows: overcharge_bob(rows, round_.first, 1))


@cheat("A grid line off the tariff", "sdr")
def _(round_):
    round_.read("bob")
    round_.deliver(lambda rows: overcharge_bob(rows, round_.first, 0.01))


@cheat("Another price than the agreed one", "sharing")
def _(round_):
    round_.read_all()
    round_.deliver(lambda rows: overcharge_bob(rows, round_.first, 0.01))


@cheat("A skimmed carbon tax", "auction", carbon_tax="0.02")
def _(round_):
    round_.order_all()
    sale = round_.line(BOB, GEN, 1, 0.22, Kind.PEER)
    round_.plan(lambda _: [sale, round_.line(GEN, CARBON_FUND, 0.5, 0.02, Kind.CARBON_TAX)])


@cheat("A payment where the mechanism has none", "sdr")
def _(round_):
    round_.read_all()
    round_.deliver(lambda rows: [*rows, (round_.first, BOB, ANN, 0, micro(1), Kind.PAYMENT)])


@cheat("A round sent twice", "sdr")
def _(round_):
    round_.read_all()
    round_.settler.deliver(round_.first)
    community, record = round_.community, round_.record
    sent = record.current
    lines, house = community.index.lines(sent), community.contracts.clearinghouse
    again = Revision(record.terms.tariff, lines, 7, True, sent.inputs_root, sent.cutoff)
    community.sender.send(community.role_key("oracle"), house.bundle(again.calls(house, 1)))


@cheat("A plan changed at delivery", "auction")
def _(round_):
    round_.order_all()
    round_.settler.plan(round_.first)
    round_.read_all()
    round_.deliver(lambda rows: [row for row in rows if row[5] != Kind.PEER])


@cheat("Inflated energy", "sdr")
def _(round_):
    round_.read_all()
    round_.deliver(cleared=misread(BOB, 2.5))


@cheat("An inflated deviation from the plan", "pool")
def _(round_):
    round_.order_all()
    round_.settler.plan(round_.first)
    round_.read_all()
    round_.deliver(cleared=misread(BOB, 4))


@cheat("A dropped reading", "sdr")
def _(round_):
    round_.read_all()
    round_.deliver(cleared=without(BOB), rooted=without(BOB))


@cheat("An invented trade", "sharing")
def _(round_):
    round_.read_all()
    round_.deliver(lambda rows: [*rows, round_.line(BOB, ANN, 1, 0.2, Kind.PEER)])


@cheat("Energy bought from the grid and sold back", "sharing")
def _(round_):
    round_.read_all()
    there = round_.line(BOB, GRID, 9, 0.30, Kind.GRID)
    round_.deliver(lambda rows: [*rows, there, round_.line(GRID, BOB, 9, 0.08, Kind.GRID)])


@cheat("A fee on energy that never flowed", "sdr", grid_fee="0.05")
def _(round_):
    round_.read_all()
    round_.deliver(lambda rows: [*rows, round_.line(BOB, NETWORK, 9, 0.05, Kind.GRID_FEE)])


@cheat("A wrong SDR price within the band", "sdr")
def _(round_):
    round_.read_all()
    round_.deliver(lambda rows: overcharge_bob(rows, round_.first, 0.00001))


@cheat("An overfilled order", "auction")
def _(round_):
    round_.order_all()
    round_.plan(lambda _: [round_.line(BOB, ANN, 2.5, 0.175, Kind.PEER)])


@cheat("A fill past the limit price", "pool")
def _(round_):
    round_.order_all()
    round_.plan(lambda _: [round_.line(BOB, ANN, 2, 0.26, Kind.PEER)])


@cheat("A cancelled order filled", "auction")
def _(round_):
    round_.order_all()
    round_.order("bob", [], version=1)
    round_.plan(lambda _: [round_.line(BOB, ANN, 2, 0.175, Kind.PEER)])


@cheat("A side payment past the cap", "bargain")
def _(round_):
    round_.forecast_all(cap=5)
    round_.plan(lambda rows: [*rows, (round_.first, BOB, ANN, 0, micro(5), Kind.PAYMENT)])


@cheat("An unfair bargain under the cap", "bargain")
def _(round_):
    round_.forecast_all(cap=5)
    round_.plan(lambda rows: [*rows, (round_.first, BOB, ANN, 0, micro(0.2), Kind.PAYMENT)])


@cheat("A plan that sells what the member does not have", "bargain")
def _(round_):
    round_.forecast_all(cap=5)
    round_.plan(lambda _: [round_.line(CAT, BOB, 10_000, 0.08, Kind.PEER)])
    round_.read_all()
    round_.deliver()


@cheat("An unfair match within the orders", "auction")
def _(round_):
    round_.order_all()
    round_.plan(lambda _: [round_.line(BOB, ANN, 1, 0.25, Kind.PEER)])


@cheat("A trade for a member who signed no order", "auction")
def _(round_):
    round_.order_all(but=["bob"])
    round_.plan(lambda _: [round_.line(BOB, ANN, 2, 0.175, Kind.PEER)])


@cheat("A bill for a meter that sent nothing", "sdr")
def _(round_):
    round_.read("cat")
    round_.deliver(lambda rows: [*rows, round_.line(BOB, GRID, 2, 0.30, Kind.GRID)])


@cheat("A wrong allocation key", "sharing")
def _(round_):
    round_.read_all()
    round_.deliver(cleared=lambda inputs: replace(inputs, options={"key": "static"}))


@cheat("A retailer's plan that its schedules do not give", "retailer")
def _(round_):
    round_.forecast_all()

    def add_trade(rows):
        price = round_.record.terms.tariff.local[0] / 1e6
        return [*rows, round_.line(BOB, CAT, 1, price, Kind.PEER)]

    round_.plan(add_trade)


@cheat("An invented compensation", "retailer")
def _(round_):
    round_.forecast_all()
    round_.settler.plan(round_.first)
    round_.read_all()
    gift = round_.first, GRID, ANN, 0, micro(3), Kind.COMPENSATION
    round_.deliver(lambda rows: [*rows, gift])


@cheat("A wrong Merkle root", "sdr")
def _(round_):
    round_.read_all()
    round_.deliver(rooted=lambda inputs: replace(inputs, messages=[]))


@cheat("Rules that switch a challenge off", "sdr")
def _(round_):
    round_.publish(replace(round_.record.terms, rules=Rule(0)), {})
    round_.read("bob")
    round_.deliver()


@cheat("A forged reading in the export", "sdr")
def _(round_):
    round_.read_all()
    round_.deliver(cleared=misread(BOB, 2.5))

    def forge(lines):
        for line in lines:
            if line.get("message", {}).get("member") == 4:
                line["message"]["imports"] = [micro(2.5)] * 4
        return lines

    return forge


@cheat("Other options in the export", "sharing")
def _(round_):
    round_.read_all()
    round_.deliver(cleared=lambda inputs: replace(inputs, options={"key": "static"}))
    swapped = {"options": {"key": "static"}}
    return lambda lines: [line | swapped if "options" in line else line for line in lines]


def test_the_page_lists_exactly_these_cheats():
    assert documented().keys() == CHEATS.keys()


@pytest.mark.parametrize("title", CHEATS)
def test_cheat(new_round, title):
    play, mechanism, market = CHEATS[title]
    refusal, ground, by_member, by_anyone = documented()[title]
    round_ = new_round(mechanism, **market)
    if refusal:
        with pytest.raises(RevertError) as refused:
            play(round_)
        assert {refused.value.name} == refusal
        assert round_.audit()["passed"]
        return

    alter = play(round_)
    assert checks(round_.audit(round_.export(alter=alter))) == by_anyone
    own = round_.export("bob", alter)
    assert checks(round_.audit(own)) == by_member
    result = round_.challenge("bob", own)
    assert {each["ground"] for each in result["challenges"] if each["upheld"]} == ground
    assert round_.is_held == bool(ground)
    if by_member and not ground:
        assert "only an audit" in result["unchallenged"][0]["message"]
