"""Rounds and money after a crash, a reorganisation, or a devnet that lost its state."""

import shutil

import pytest

from peerwatt.api.server import scheduling
from peerwatt.api.service import Service
from peerwatt.chain.contracts import Phase
from peerwatt.chain.devnet import Devnet
from peerwatt.chain.devnet_folder import is_free
from peerwatt.chain.reverts import RevertError
from peerwatt.core.calendar import Span
from peerwatt.core.units import MICRO
from peerwatt.oracle.community import open_community
from peerwatt.oracle.funds import Funds
from peerwatt.oracle.home import Home
from peerwatt.oracle.settler import Settler
from peerwatt.store.tables import events
from scripts import fault_run
from scripts.faults.processes import Command, kill_node, port_of
from scripts.faults.proxy import Fate, Proxy
from tests.communities import IDS, balances, community_in, day, random_readings, write_readings
from tests.faults.scenes import (
    SEND,
    Crash,
    at_call,
    behind_proxy,
    books,
    crash_at,
    eventually,
    minted,
    reorganise,
    report,
    settle,
    stored,
)


def deposit(community, name, amount=100 * MICRO):
    key = community.home.member_account(name)
    Funds(community).deposit(key, community.roster()[name].number, amount)


def withdraw(community, name, amount=None):
    key = community.home.member_account(name)
    Funds(community).withdraw(key, community.roster()[name].number, key.address, amount)


def warp(community):
    community.node.request("evm_increaseTime", community.challenge_window + 60)
    community.node.request("evm_mine")


@pytest.fixture(scope="module")
def clean_bills(tmp_path_factory):
    with community_in(tmp_path_factory.mktemp("clean")) as community:
        settle(community)
        return balances(community)


@pytest.mark.parametrize("how", ["anvil_reorg", "evm_revert"])
def test_a_deep_reorganisation_is_replayed_and_the_index_follows(tmp_path, how):
    with community_in(tmp_path) as community:
        node = community.node
        snapshot, start = node.request("evm_snapshot"), node.head().number
        node.request("evm_mine")  # so that the replay has other block numbers
        deposit(community, "bob")
        settle(community, 0), settle(community, 1), settle(community, 0, version=1)
        before, sent, old = books(community), len(stored(community)), community.records

        if how == "evm_revert":
            node.request(how, snapshot)
        else:
            reorganise(community, node.head().number - start)
        assert books(community) != before
        with community.turn() as records:
            assert (books(community), len(stored(community))) == (before, sent)
        assert records.position != old.position
        assert list(records.rounds[day().first].revisions) == [1, 2]
        rebuilt = community.index.rebuild().rounds
        assert all(records.rounds[at].revisions == rebuilt[at].revisions for at in old.rounds)


def test_the_index_drops_what_others_did_in_lost_blocks(tmp_path):
    with community_in(tmp_path) as community:
        settle(community)
        operator, round_ = community.home.key("operator").address, day().first
        hold = community.contracts.clearinghouse.call("hold", round_)
        community.node.request("anvil_impersonateAccount", operator)
        request = {"from": operator, "to": hold.to, "data": "0x" + hold.data.hex()}
        community.node.request("eth_sendTransaction", request)
        eventually(lambda: community.index.sync().rounds[round_].phase is Phase.HELD)
        reorganise(community, 1)
        assert community.index.sync().rounds[round_].phase is Phase.PENDING


def test_reindex_mends_a_damaged_index(cli, tmp_path):
    with community_in(tmp_path) as community:
        settle(community)
        history = cli("history", "--home", tmp_path, "--json").json
        with community.database.write() as connection:
            connection.execute(events.update().values(topics=b"", lines=None))
        assert cli("reindex", "--home", tmp_path, "--json").json == {"members": 4, "rounds": 1}
        assert cli("history", "--home", tmp_path, "--json").json == history


def live_a_while(community):
    """Money that depends on the clock: two releases, and withdrawals after them."""
    for name in IDS:
        deposit(community, name)
    for number, name in enumerate(("ann", "bob")):
        settle(community, number)
        warp(community)
        assert Settler(community).release_due() == [day(number).first]
        withdraw(community, name)
    settle(community, 2)


@pytest.fixture(scope="module")
def lived(tmp_path_factory):
    path = tmp_path_factory.mktemp("lived") / "home"
    with community_in(path) as community:
        community.devnet.save()
        shutil.copy(path / "devnet/state.json", path / "early.json")
        live_a_while(community)
        facts = books(community), minted(community), [row.block_time for row in stored(community)]
    return path, facts


def damage(home):
    for name in ("state.json", "state.good.json"):
        (home / "devnet" / name).write_text('{"block": {"num')


@pytest.mark.parametrize(
    "mishap",
    [
        damage,
        lambda home: shutil.rmtree(home / "devnet"),
        lambda home: shutil.copy(home / "early.json", home / "devnet/state.json"),
    ],
    ids=["damaged", "gone", "old"],
)
def test_a_devnet_is_replayed_to_the_same_balances_and_times(lived, tmp_path, mishap):
    home = shutil.copytree(lived[0], tmp_path / "home")
    mishap(home)
    with open_community(Home(home)) as community:
        rows = stored(community)
        assert (books(community), minted(community), [r.block_time for r in rows]) == lived[1]
        assert {row.status for row in rows} == {"mined"}
        assert Settler(community).release_due() == []
        settle(community, 3)
        assert stored(community)[-1].block_time >= rows[-1].block_time


def test_a_replay_that_is_cut_short_goes_on(lived, tmp_path, monkeypatch):
    with open_community(Home(shutil.copytree(lived[0], tmp_path / "home"))) as community:
        kill_node(community.devnet)
        eventually(lambda: is_free(community.home.devnet_folder / "node.lock"))
        for name in ("state.json", "state.good.json"):
            (community.home.devnet_folder / name).unlink()
        community.revive()
        crash_at(monkeypatch, community.node, SEND, skip=len(stored(community)) - 4)
        with pytest.raises(Crash):
            community.sender.catch_up()
        with community.turn():
            assert (books(community), minted(community)) == lived[1][:2]


def test_the_oracle_restarts_its_own_devnet_in_mid_send(tmp_path, monkeypatch, clean_bills):
    with community_in(tmp_path) as community:
        round_, request, kills = report(community), community.node.request, []

        def killing(method, *params):
            if method == SEND and not kills and stored(community)[-1].round == round_:
                kills.append(kill_node(community.devnet))
            return request(method, *params)

        monkeypatch.setattr(community.node, "request", killing)
        with scheduling(Service(community), pause=0.05):
            eventually(lambda: community.records.rounds[round_].phase is Phase.PENDING)
        assert (len(kills), balances(community)) == (1, clean_bills)


@pytest.fixture
def small_transactions(monkeypatch):
    """So that a small round takes many of them, as a large one does."""
    monkeypatch.setattr("peerwatt.chain.revision.GAS_BUDGET", 340_000)
    monkeypatch.setattr("peerwatt.chain.contracts.GAS_BUDGET", 1)


def cut_after(monkeypatch, community, purpose):
    """Settle a day, and crash once a transaction for this purpose is confirmed."""
    round_, confirm = report(community), community.sender._confirm

    def crashing(row):
        receipt = confirm(row)
        if row.purpose == purpose:
            raise Crash
        return receipt

    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(community.sender, "_confirm", crashing)
        Settler(community).deliver(round_)
    return round_


def test_a_half_sent_round_is_resumed_and_pays_nobody_meanwhile(
    tmp_path, monkeypatch, clean_bills, small_transactions
):
    with community_in(tmp_path) as community:
        Funds(community).fund_reserve(community.home.key("operator"), 1_000 * MICRO)
        round_ = cut_after(monkeypatch, community, "append")
        assert round_ < community.contracts.clearinghouse.read("draft")["nextSlot"] < day().end
        warp(community)
        assert Settler(community).release_due() == []
        earner = max(clean_bills, key=clean_bills.get)
        assert clean_bills[earner] > 0 == balances(community)[earner]
        with pytest.raises(RevertError, match="ExceedsWithdrawable"):
            withdraw(community, earner, 1)

        Settler(community).deliver(round_)
        [revision] = community.records.rounds[round_].revisions.values()
        purposes = [row.purpose for row in stored(community)]
        assert (purposes.count("open"), purposes.count("append")) == (1, len(revision.parts))
        assert balances(community) == clean_bills


def test_a_half_posted_round_is_finished(tmp_path, monkeypatch, clean_bills, small_transactions):
    with community_in(tmp_path) as community:
        round_ = cut_after(monkeypatch, community, "post")
        state = community.contracts.clearinghouse.read("roundOf", round_)
        assert (state["phase"], state["cursor"] > 0) == (Phase.POSTING, True)
        Settler(community).release_due()
        assert list(community.records.rounds[round_].revisions) == [1]
        assert balances(community) == clean_bills


def test_settle_outlasts_a_reorganisation_between_its_steps(cli, tmp_path, clean_bills):
    file = write_readings(tmp_path / "day.csv", random_readings(day()))
    with behind_proxy(tmp_path) as (community, proxy):
        at_call(proxy, "eth_getLogs", lambda: reorganise(community, 2))
        settled = cli("settle", file, "--home", community.home.path, "--json").json
        assert (settled["totals"]["new_revisions"], balances(community)) == (1, clean_bills)


def test_settle_killed_around_every_transaction_pays_once(cli, tmp_path):
    """From the first contract on: once before the node sees each, and once after."""
    file = write_readings(tmp_path / "days.csv", random_readings(Span(day().first, 48)))
    flags = ("--buy", "0.30", "--sell", "0.08")
    cleared = cli("clear", "sdr", file, *flags, "--json").json["members"]
    with Devnet(tmp_path / "node") as devnet, Proxy(port_of(devnet)) as proxy:
        home = ("--home", tmp_path / "home")
        command = Command(tmp_path / "log", "settle", file, *flags, *home, "--rpc-url", proxy.url)
        sends, kills = [], 0

        def kill(method):
            # A deployment begins afresh after a crash, so the third must get through.
            if method != SEND or (len(sends) > 3 and not (home[1] / "deployment.json").exists()):
                return Fate.PASS
            sends.append(method)
            command.process.kill()
            return Fate.LOSE_REQUEST if len(sends) % 2 else Fate.LOSE_ANSWER

        proxy.decide = kill
        while command.process.join() or command.process.exitcode < 0:
            kills += 1
            command.start()
        assert (command.process.exitcode, kills >= 16) == (0, True), command.output

        with open_community(Home(home[1])) as community:
            assert {tuple(r.revisions) for r in community.records.rounds.values()} == {(1,)}
            assert Funds(community).totals()["bond"] == 100
            paid = {name: -amount / MICRO for name, amount in balances(community).items()}
        assert paid == {name: member["net_cost"] for name, member in cleared.items()}


def test_an_interrupted_payment_that_is_asked_for_again_is_made_once(cli, tmp_path, monkeypatch):
    home = ("--home", tmp_path)
    with community_in(tmp_path) as community:

        def interrupt(pay, sends_before):
            with monkeypatch.context() as patch, pytest.raises(Crash):
                crash_at(patch, community.node, SEND, skip=sends_before)
                pay(community, "bob", 5 * MICRO)

        interrupt(deposit, 1)  # at the approval, so the repeat has to pay
        assert cli("deposit", "bob", 5, *home, "--json").json["balance"] == 5
        for pay, sends_before, balance in ((deposit, 2, 10), (withdraw, 0, 5)):
            interrupt(pay, sends_before)
            repeat = cli(pay.__name__, "bob", 5, *home)
            assert (repeat.code, "went through" in repeat.err) == (1, True)
            assert balances(community)["bob"] == balance * MICRO
        for balance in (10, 15):
            assert cli("deposit", "bob", 5, *home, "--json").json["balance"] == balance


def test_the_fault_run(tmp_path):
    outcome = fault_run.run(tmp_path, moments=10, seed=6)
    assert outcome.faulty == outcome.clean
    assert (outcome.receipts, outcome.lost_readings) == (78, 0)
    assert outcome.tally["kills in the middle of work"] >= 6
    assert outcome.tally["reorganisations"] and outcome.tally["calls lost or timed out"]
