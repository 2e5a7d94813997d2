"""Joining, keys, deposits, debts and withdrawals, from the command line."""

import json

import pytest
from eth_account import Account

from peerwatt.oracle.community import open_community
from peerwatt.oracle.home import Home
from tests.communities import community_in, day, random_readings, write_readings
from tests.oracle.test_settle import PRICES, VIENNA, assert_solvent


@pytest.fixture
def home(cli, tmp_path, monkeypatch):
    path = tmp_path / "home"
    monkeypatch.setenv("PEERWATT_HOME", str(path))
    cli("init", *VIENNA, "--slot-minutes", "60", *PRICES)
    with open_community(Home(path)):  # keeps the devnet up between commands
        yield path


def settle_day(cli, tmp_path, number=0):
    file = write_readings(tmp_path / "day.csv", random_readings(day(number)))
    return cli("settle", file, "--json").json["members"]


def test_a_member_with_a_wallet_must_consent(cli, home, tmp_path):
    key_file, consent_file = tmp_path / "own.key", tmp_path / "consent.json"
    address = cli("key", "new", key_file, "--json").json["address"]
    add = ("member", "add", "ann", "--account", address, "--role", "prosumer")
    asked = cli(*add)
    assert asked.code == 2
    assert cli("member", "list", "--json").json == {"members": []}

    consent_file.write_text(asked.out)
    signature = cli("sign", consent_file, "--key-file", key_file).out.strip()
    by_wallet = Account.sign_typed_data(
        key_file.read_text().strip(), full_message=json.loads(asked.out)
    )
    assert signature == by_wallet.signature.to_0x_hex()
    assert cli(*add, "--source", "fossil", "--consent", signature).code == 2
    assert cli(*add, "--consent", signature, "--json").json["account"] == address

    new_meter = ("member", "meter-key", "ann", "--meter-key", "0x" + "12" * 20)
    assert cli(*new_meter, "--consent", signature).code == 2
    consent_file.write_text(cli(*new_meter).out)
    signature = cli("sign", consent_file, "--key-file", key_file).out.strip()
    assert cli(*new_meter, "--consent", signature, "--json").json["meter_key"] == "0x" + "12" * 20

    cli("deposit", "ann", "5")
    assert "--key-file" in cli("withdraw", "ann", "2").err
    assert cli("withdraw", "ann", "2", "--key-file", key_file, "--json").json["balance"] == 3
    assert (
        "notice" in cli("member", "leave", "ann", "--on", "2020-01-01", "--key-file", key_file).err
    )
    left = cli(
        "member", "leave", "ann", "--on", "2090-01-01", "--key-file", key_file, "--json"
    ).json
    assert left["left"] == "2090-01-01T00:00:00+01:00"
    assert cli("withdraw", "ann", "all", "--key-file", key_file, "--json").json["balance"] == 0


def test_a_debt_blocks_nobody_and_never_touches_a_deposit(cli, home, tmp_path):
    cli("member", "add", "cat")
    cli("deposit", "cat", "100")
    bills = settle_day(cli, tmp_path)
    cat, bob, ann = (bills[name]["net_cost"] for name in ("cat", "bob", "ann"))
    assert ann < 0 < bob

    held = cli("balances", "--json").json["members"]
    assert (held["bob"]["debt"], held["ann"]["withdrawable"]) == (bob, 0)
    assert held["cat"]["withdrawable"] == pytest.approx(100 - cat)
    assert list(cli("balances", "--debts", "--json").json["members"]) == ["bob"]

    cli("devnet", "advance", "4d")
    assert cli("withdraw", "cat", "all", "--json").json["balance"] == 0
    assert 0 < cli("balances", "--json").json["members"]["ann"]["withdrawable"] < -ann
    cli("reserve", "add", "50")
    assert cli("withdraw", "ann", "all", "--json").json["balance"] == 0
    assert "only" in cli("reserve", "withdraw", "50").err
    assert cli("deposit", "bob", str(bob), "--json").json["debt"] == 0
    assert cli("reserve", "withdraw", "50", "--json").json["reserve"] == 0
    assert cli("withdraw", "grid", "all", "--json").json["balance"] == 0
    assert cli("bond", "withdraw", "100", "--json").json["tokens_held"] == pytest.approx(
        sum(assert_solvent(cli, home).values())
    )


def test_rounds_go_on_with_new_oracle_and_agent_keys(cli, home, tmp_path):
    settle_day(cli, tmp_path)
    old = Home(home).key("oracle").address
    new = cli("key", "replace", "oracle", "--json").json["address"]
    cli("key", "replace", "agent")
    settle_day(cli, tmp_path, 1)

    with open_community(Home(home)) as community:
        transaction = community.records.rounds[day(1).first].current.transaction
        assert community.node.request("eth_getTransactionByHash", transaction)["from"] == new != old
        assert community.contracts.registry.read("oracle").lower() == new


def test_the_operator_holds_a_round_until_it_is_corrected_or_void(cli, home, tmp_path):
    settle_day(cli, tmp_path)
    settle_day(cli, tmp_path, 1)
    for date in ("2025-06-02", "2025-06-03"):
        assert cli("round", "hold", date, "--json").json["status"] == "held"
    first_day = settle_day(cli, tmp_path)
    assert [r["status"] for r in cli("round", "list", "--json").json["rounds"]] == ["held"] * 2

    assert cli("round", "correct", "2025-06-02", "--json").json["status"] == "settled"
    assert "TooEarly" in cli("round", "void", "2025-06-03").err
    cli("devnet", "advance", "11d")
    assert cli("round", "void", "2025-06-03", "--json").json["status"] == "void"
    assert assert_solvent(cli, home) == {name: -m["net_cost"] for name, m in first_day.items()}
    assert cli("history", "--json").json["members"] == first_day


def test_published_terms_let_rounds_settle_without_the_operators_key(cli, home, tmp_path):
    settle_day(cli, tmp_path)
    period = ("--from", "2025-06-03", "--to", "2025-06-04")
    assert cli("round", "publish", *period, "--buy", "0.5", "--json").json == {"published": 1}
    (home / "keys" / "operator.key").unlink()

    bob = settle_day(cli, tmp_path, 1)["bob"]
    assert bob["baseline_cost"] == pytest.approx(
        0.5 * random_readings(day(1)).net[:, 1].sum() / 1e6
    )
    refused = cli("settle", write_readings(tmp_path / "day.csv", random_readings(day(2))))
    assert (refused.code, "round publish" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (("deposit", "nobody", "1"), "no member"),
        (("deposit", "grid", "0"), "more than zero"),
        (("deposit", "grid", "lots"), "expected a number"),
        (("withdraw", "grid", "all"), "nothing can be withdrawn"),
        (("member", "add", "x", "--account", "0x12"), "40 hexadecimal digits"),
        (("member", "add", "#4"), "choose another"),
        (("member", "add", "x", "--meter", "m", "--meter", "m"), "listed for two"),
        (("round", "hold", "2025-01-01"), "no round"),
        (("init",), "a home already"),
    ],
)
def test_bad_input_names_its_cause(cli, shared_home, command, cause):
    refused = cli(*command, "--home", shared_home)
    assert (refused.code, cause in refused.err) == (2, True), refused.err


@pytest.fixture(scope="module")
def shared_home(tmp_path_factory):
    with community_in(tmp_path_factory.mktemp("home"), ()) as community:
        yield community.home.path
