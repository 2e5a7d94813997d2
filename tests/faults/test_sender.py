"""Each transaction takes effect once, whatever the node does."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from peerwatt.chain import transactions
from peerwatt.chain.hashing import to_hex
from peerwatt.chain.node import ChainUnavailableError, Node
from peerwatt.chain.transactions import ReorganisedError
from peerwatt.core.errors import PeerwattError
from peerwatt.oracle.community import open_community
from peerwatt.oracle.config import ChainSettings
from peerwatt.oracle.home import Home
from peerwatt.oracle.sender import Sender
from scripts.faults.proxy import Fate
from tests.faults.scenes import (
    SEND,
    Crash,
    at_call,
    behind_proxy,
    crash_at,
    eventually,
    mint,
    minted,
    reorganise,
    stored,
)
from tests.paths import ROOT


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    with behind_proxy(tmp_path_factory.mktemp("sender")) as scene:
        yield scene


@pytest.fixture
def proxy(scene):
    return scene[1]


@pytest.fixture
def community(scene, proxy):
    """Mining, with no tokens in ann's wallet."""
    community = scene[0]
    yield community
    proxy.decide = lambda _: Fate.PASS
    community.node.request("evm_setAutomine", True)
    sink = community.home.key("agent").address
    with community.turn():
        away = community.contracts.token.call("transfer", sink, minted(community))
        community.sender.send(community.home.member_account("ann"), [away])


def recover(community):
    with community.turn():
        return stored(community)[-1]


def test_a_transaction_is_stored_before_the_node_sees_it(community, monkeypatch):
    crash_at(monkeypatch, community.node, SEND)
    with pytest.raises(Crash):
        mint(community)
    assert (stored(community)[-1].status, minted(community)) == ("pending", 0)
    assert (recover(community).status, minted(community)) == ("mined", 1)


def test_processes_never_share_a_nonce(community):
    script = (
        "import sys, pathlib\n"
        "from peerwatt.oracle.community import Home, open_community\n"
        "from tests.faults.scenes import mint\n"
        "with open_community(Home(pathlib.Path(sys.argv[1]))) as community:\n"
        "    print(flush=True)\n"
        "    for _ in range(10): mint(community)\n"
    )
    command = [sys.executable, "-c", script, community.home.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as other:
        other.stdout.readline()
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(lambda _: mint(community), range(10)))
    assert (other.returncode, minted(community)) == (0, 20)
    assert {row.status for row in stored(community)[-20:]} == {"mined"}


@pytest.mark.parametrize("fate", [fate for fate in Fate if fate is not Fate.PASS])
def test_a_time_out_pays_once_whether_or_not_the_node_was_reached(community, proxy, fate):
    impatient = Node(proxy.url, timeout=1)
    sender = Sender(community.database, impatient, ChainSettings(), owns_chain=False)
    call = community.contracts.token.call("mint", community.home.member_account("ann").address, 1)
    at_call(proxy, SEND, lambda: fate)
    with ThreadPoolExecutor(1) as thread:
        late = thread.submit(time.sleep, 2 * proxy.delay * (fate is Fate.DELAY_REQUEST))
        sender.send(community.home.key("operator"), [call])
        late.result()
    assert (minted(community), len(stored(community)[-1].hashes)) == (1, 1)


def test_when_the_node_stays_away_the_transaction_is_kept(community, proxy):
    at_call(proxy, SEND, lambda: setattr(proxy, "decide", lambda _: Fate.LOSE_REQUEST))
    with pytest.raises(ChainUnavailableError, match="is stored, and the next command completes it"):
        mint(community)
    proxy.decide = lambda _: Fate.PASS
    assert (recover(community).status, minted(community)) == ("mined", 1)


def raise_base_fee(community):
    community.node.request("anvil_setNextBlockBaseFeePerGas", hex(100 * 10**9))
    community.node.request("evm_mine")


def test_a_stuck_transaction_is_replaced_at_a_higher_fee(community, proxy):
    community.node.request("evm_setAutomine", False)
    at_call(proxy, SEND, lambda: raise_base_fee(community))
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(mint, community)
        eventually(lambda: len(stored(community)[-1].hashes) > 1)
        eventually(lambda: community.node.request("evm_mine") and sending.done())
    row = stored(community)[-1]
    assert sending.result()["transactionHash"] in row.hashes[1:]
    assert (row.status, minted(community)) == ("mined", 1)


def test_the_first_attempt_may_be_the_one_that_is_mined(community, proxy):
    community.node.request("evm_setAutomine", False)

    def mine_the_first_when_the_second_comes(method):
        if method == SEND and len(stored(community)[-1].hashes) > 1:
            community.node.request("evm_mine")
        return Fate.PASS

    proxy.decide = mine_the_first_when_the_second_comes
    receipt, row = mint(community), stored(community)[-1]
    assert (receipt["transactionHash"], len(row.hashes)) == (row.hashes[0], 2)
    assert (row.status, minted(community)) == ("mined", 1)


def test_a_later_process_replaces_what_an_earlier_one_left_stuck(community, monkeypatch):
    crash_at(monkeypatch, community.node, SEND)
    with pytest.raises(Crash):
        mint(community)
    fee = transactions.decode(stored(community)[-1].raw)["maxFeePerGas"]
    community.node.request("anvil_setNextBlockBaseFeePerGas", hex(3 * fee))
    community.node.request("evm_mine")
    with open_community(Home(community.home.path)):
        assert (len(stored(community)[-1].hashes), minted(community)) == (2, 1)


def test_it_waits_for_the_depth_and_through_a_reorganisation_above_it(community):
    node = community.node
    sender = Sender(community.database, node, ChainSettings(confirmations=3), owns_chain=False)
    call = community.contracts.token.call("mint", community.home.member_account("ann").address, 1)
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(sender.send, community.home.key("operator"), [call])
        eventually(lambda: minted(community))
        reorganise(community, 1)
        eventually(lambda: minted(community))
        node.request("evm_mine")
        with pytest.raises(TimeoutError):
            sending.result(timeout=1.2)
        node.request("evm_mine")
    assert (stored(community)[-1].block, minted(community)) == (node.head().number - 2, 1)


@pytest.mark.parametrize("method", [SEND, "eth_getTransactionReceipt"])
@pytest.mark.parametrize("skip", [0, 1])
def test_a_reorganisation_in_mid_send_is_replayed(community, proxy, method, skip):
    mint(community, 1), mint(community, 10)
    ann = community.home.member_account("ann").address
    calls = [community.contracts.token.call("mint", ann, amount) for amount in (100, 1_000)]
    at_call(proxy, method, lambda: reorganise(community, 2), skip)
    community.sender.send(community.home.key("operator"), calls)
    assert minted(community) == 1_111


def test_a_payment_that_overtook_its_funds_and_failed_stays_failed(community, proxy):
    ann, bob = (community.home.member_account(name) for name in ("ann", "bob"))
    pay, had = community.contracts.token.call("transfer", bob.address, 5), minted(community, "bob")
    community.node.set_balance(ann.address, 10**24)
    community.node.request("evm_mine")
    mint(community, 10)

    def lose_the_funds():
        reorganise(community, 1)
        community.node.set_balance(ann.address, 10**24)

    at_call(proxy, SEND, lose_the_funds)
    with pytest.raises(ReorganisedError):
        community.sender.send(ann, [pay])
    community.sender.send(ann, [pay])
    reorganise(community, 3)
    recover(community)
    assert [row.status for row in stored(community)[-3:]] == ["reverted", "mined", "mined"]
    assert (minted(community), minted(community, "bob")) == (5, had + 5)


def test_nothing_is_signed_on_what_was_read_after_a_reorganisation(community):
    mint(community)
    with pytest.raises(ReorganisedError), community.turn():
        reorganise(community, 1)
        mint(community, 1 - minted(community))
    assert (recover(community).status, minted(community)) == ("mined", 1)


def test_a_nonce_that_the_key_used_elsewhere_is_given_up(community, proxy):
    operator, token = community.home.key("operator"), community.contracts.token

    def use_the_nonce():
        nonce, call = stored(community)[-1].nonce, token.call("approve", token.address, 1)
        other = transactions.prepare(community.node, operator.address, call, nonce)
        community.node.request(SEND, to_hex(transactions.sign(operator, other)))
        eventually(lambda: transactions.count(community.node, operator.address) > nonce)

    at_call(proxy, SEND, use_the_nonce)
    with pytest.raises(PeerwattError, match="had no effect"):
        mint(community)
    mint(community)
    assert [row.status for row in stored(community)[-2:]] == ["displaced", "mined"]
    assert minted(community) == 1
