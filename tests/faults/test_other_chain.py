"""A chain that is no development chain."""

import subprocess

import pytest

from peerwatt.chain import transactions
from peerwatt.chain.anvil import find_anvil
from peerwatt.chain.keys import Key, save_key
from peerwatt.chain.node import TRANSACTION_GAS_CAP, ChainUnavailableError, Node
from peerwatt.oracle.community import open_community
from peerwatt.oracle.home import Home
from tests.communities import day, make_home, random_readings, write_readings
from tests.faults.scenes import books, eventually, reorganise, stored
from tests.services import free_port


@pytest.fixture(scope="module")
def node():
    port = str(free_port())
    command = [find_anvil(), "--host", "127.0.0.1", "--port", port, "--chain-id", "4242", "--quiet"]
    node = Node(f"http://127.0.0.1:{port}")

    def answers():
        try:
            return node.chain_id
        except ChainUnavailableError:
            return None

    with subprocess.Popen(command) as anvil:
        try:
            eventually(answers)
            yield node
        finally:
            anvil.kill()


def test_keys_need_gas_money_and_gas_is_estimated(cli, node, tmp_path):
    home = make_home(tmp_path / "home", chain={"rpc_url": node.url})
    file = write_readings(tmp_path / "day.csv", random_readings(day()))
    for name in ("operator", "oracle"):
        run, address = cli("settle", file, "--home", home.path), home.key(name).address
        assert (run.code, f"{address} cannot pay for gas on chain 4242" in run.err) == (2, True)
        assert node.number("eth_getBalance", address, "latest") == 0
        node.set_balance(address, 10**18)
    assert cli("settle", file, "--home", home.path, "--json").json["totals"]["rounds"] == 1

    with open_community(Home(home.path)) as community:
        for row in stored(community):
            limit = transactions.decode(row.raw)["gas"]
            assert row.gas_used < limit < min(2 * row.gas_used, TRANSACTION_GAS_CAP)
        before = books(community)
        reorganise(community, 1)
        with community.turn():
            assert books(community) == before


@pytest.mark.parametrize("name", ["operator", "oracle", "agent"])
def test_a_development_key_is_refused(cli, node, tmp_path, name):
    home = make_home(tmp_path, chain={"rpc_url": node.url})
    save_key(home.key_path(name), Key((1).to_bytes(32)))
    height, run = node.head().number, cli("deploy", "--home", tmp_path)
    assert (run.code, "development key" in run.err, node.head().number) == (2, True, height)
