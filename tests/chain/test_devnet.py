import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import psutil
import pytest

from peerwatt.chain.devnet import Devnet
from peerwatt.chain.devnet_rpc import HOST, call
from peerwatt.core.errors import PeerwattError

SENDER, RECORDER = "0x" + "11" * 20, "0x" + "22" * 20
RECORDER_CODE = "0x365f5f37365fa0435f5500"  # logs its input, and stores the block's number
USER = """
import sys, pathlib
from peerwatt.chain.devnet import Devnet
with Devnet(pathlib.Path(sys.argv[1])) as devnet:
    print(devnet.url, flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "a home's devnet"
    yield path
    wait_for(lambda: not processes(path))


def rpc(url, method, *params):
    return call(urlsplit(url).port, method, *params)


def height(url):
    return int(rpc(url, "eth_blockNumber"), 16)


def block(url, number="latest"):
    return rpc(url, "eth_getBlockByNumber", number, False)


def record(url, data="0xbeef", gas=100_000):
    rpc(url, "anvil_impersonateAccount", SENDER)
    rpc(url, "anvil_setBalance", SENDER, hex(10**20))
    rpc(url, "anvil_setCode", RECORDER, RECORDER_CODE)
    transaction = {"from": SENDER, "to": RECORDER, "data": data, "gas": hex(gas)}
    sent = rpc(url, "eth_sendTransaction", transaction)
    return wait_for(lambda: rpc(url, "eth_getTransactionReceipt", sent))


def recorded_height(url):
    return int(rpc(url, "eth_getStorageAt", RECORDER, "0x0", "latest"), 16)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def processes(folder):
    return [
        process
        for process in psutil.process_iter(["cmdline", "name"])
        if any(str(folder) in word for word in process.info["cmdline"] or [])
    ]


def anvil_of(folder):
    (anvil,) = (process for process in processes(folder) if process.info["name"] == "anvil")
    return anvil


def kill_anvil(folder):
    anvil = anvil_of(folder)
    anvil.kill()
    with suppress(psutil.NoSuchProcess):
        wait_for(lambda: anvil.status() == psutil.STATUS_ZOMBIE)


@contextmanager
def other_user(folder):
    with subprocess.Popen(
        [sys.executable, "-c", USER, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as user:
        yield user


def chain_of_one_block(folder):
    with Devnet(folder) as devnet:
        record(devnet.url)


def test_is_a_local_chain_with_no_known_keys_and_a_gas_cap(folder, caplog):
    with Devnet(folder) as devnet:
        assert int(rpc(devnet.url, "eth_chainId"), 16) == 31337
        assert rpc(devnet.url, "eth_accounts") == []
        assert {c.laddr.ip for c in anvil_of(folder).net_connections()} == {HOST}
        assert record(devnet.url, gas=2**24)["status"] == "0x1"
        with pytest.raises(PeerwattError, match="gas too high"):
            record(devnet.url, gas=2**24 + 1)
    assert [log.read_text() for log in folder.glob("*.log")] == ["", ""]
    assert "devnet" not in caplog.text


def test_blocks_receipts_logs_and_storage_last_over_restarts(folder):
    with Devnet(folder) as devnet:
        receipt = record(devnet.url)
        url, blocks = devnet.url, [block(devnet.url, number) for number in ("0x0", "0x1")]
    assert not processes(folder)
    time.sleep(1)  # a later second, in which a new genesis block would differ
    for _ in range(3):
        with Devnet(folder) as devnet:
            assert devnet.url == url
            assert [block(url, number) for number in ("0x0", "latest")] == blocks
            assert rpc(url, "eth_getTransactionReceipt", receipt["transactionHash"]) == receipt
            assert rpc(url, "eth_getLogs", {"fromBlock": "0x0"}) == receipt["logs"]
            assert recorded_height(url) == 1
    assert (folder / "state.json").read_text().count('"header"') == 2


def test_the_clock_never_goes_back(folder):
    with Devnet(folder) as devnet:
        rpc(devnet.url, "evm_increaseTime", 10**7)
        record(devnet.url)
        warped = int(block(devnet.url)["timestamp"], 16)
    with Devnet(folder) as devnet:
        record(devnet.url)
        assert int(block(devnet.url)["timestamp"], 16) >= warped > time.time() + 10**6


def test_the_clock_catches_up_with_the_time_spent_stopped(folder):
    with Devnet(folder):
        pass
    (folder / "genesis-time").write_text("1000")
    started = int(time.time())
    with Devnet(folder) as devnet:
        record(devnet.url)
        assert int(block(devnet.url)["timestamp"], 16) >= started - 1


def test_snapshots_and_reorganisations_undo_storage(folder):
    with Devnet(folder) as devnet:
        record(devnet.url)
        snapshot = rpc(devnet.url, "evm_snapshot")
        rpc(devnet.url, "anvil_mine", 100)
        record(devnet.url)
        assert rpc(devnet.url, "evm_revert", snapshot)
        assert recorded_height(devnet.url) == 1
        record(devnet.url)
        rpc(devnet.url, "anvil_reorg", 1, [])
        assert (height(devnet.url), recorded_height(devnet.url)) == (2, 1)
        head = block(devnet.url)
    with Devnet(folder) as devnet:
        assert block(devnet.url) == head


def test_users_that_start_together_share_one_node_until_the_last_leaves(folder):
    with other_user(folder) as first, other_user(folder) as second, Devnet(folder) as devnet:
        for user in (first, second):
            assert user.stdout.readline().strip() == devnet.url
            user.communicate()
            record(devnet.url)
    assert not processes(folder)
    with Devnet(folder) as devnet:
        assert height(devnet.url) == 2


def test_the_node_outlives_the_user_that_started_it(folder):
    with other_user(folder) as starter:
        starter.stdout.readline()
        with Devnet(folder) as devnet:
            starter.kill()
            starter.wait()
            assert record(devnet.url)["status"] == "0x1"


def test_no_block_is_lost_as_users_come_and_go(folder):
    def visit(number):
        time.sleep(number % 4 * 0.1)
        with Devnet(folder) as devnet:
            rpc(devnet.url, "evm_mine")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(visit, range(12)))
    with Devnet(folder) as devnet:
        assert height(devnet.url) == 12


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_killed_user_leaves_a_saved_chain_and_no_process(folder, death):
    with other_user(folder) as user:
        record(user.stdout.readline().strip())
        user.send_signal(death)
        assert user.wait() == -death
    wait_for(lambda: not processes(folder))
    with Devnet(folder) as devnet:
        assert recorded_height(devnet.url) == 1


def test_a_killed_keeper_takes_anvil_along_and_loses_nothing(folder):
    with Devnet(folder) as devnet:
        record(devnet.url)
        anvil_of(folder).parent().kill()
        wait_for(lambda: not processes(folder))
        assert recorded_height(devnet.ensure()) == 1


def test_a_killed_node_resumes_on_its_port_from_the_last_save(folder):
    with Devnet(folder) as devnet:
        url = devnet.url
        receipt = record(url)
        assert devnet.save()
        record(url)
        kill_anvil(folder)
        assert devnet.ensure() == url
        assert rpc(url, "eth_getLogs", {"fromBlock": "0x0"}) == receipt["logs"]
        assert recorded_height(url) == 1


def test_a_quiet_chain_saves_itself(folder):
    with Devnet(folder) as devnet:
        record(devnet.url)
        wait_for((folder / "state.good.json").exists)
        kill_anvil(folder)
        assert recorded_height(devnet.ensure()) == 1


def test_moves_to_another_port_when_its_own_is_taken(folder):
    with Devnet(folder) as devnet:
        record(devnet.url)
    with socket.create_server((HOST, urlsplit(devnet.url).port)), Devnet(folder) as moved:
        assert moved.url != devnet.url
        assert height(moved.url) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:1000]),
        lambda path: path.write_bytes(b"\xff\x00" * 100),
        lambda path: path.write_text("{}"),
        lambda path: path.unlink(),
    ],
    ids=["empty", "cut", "binary", "other JSON", "missing"],
)
def test_a_damaged_state_is_recovered_from_the_copy(folder, caplog, damage):
    chain_of_one_block(folder)
    damage(folder / "state.json")
    with Devnet(folder) as devnet:
        assert recorded_height(devnet.url) == 1
    assert "resumes from the last good copy" in caplog.text


def test_without_a_good_copy_it_starts_empty_and_keeps_the_damage(folder, caplog):
    chain_of_one_block(folder)
    (folder / "state.json").write_text("first")
    (folder / "state.good.json").write_text("second")
    with Devnet(folder) as devnet:
        assert height(devnet.url) == 0
    assert "starts empty" in caplog.text
    assert [path.read_text() for path in sorted(folder.glob("damaged-*"))] == ["first", "second"]


def test_a_dump_cut_short_does_not_replace_the_state(folder):
    chain_of_one_block(folder)
    state = (folder / "state.json").read_text()
    (folder / "exit-dump.json").write_text(state[: state.index("}") + 1])
    with Devnet(folder) as devnet:
        assert recorded_height(devnet.url) == 1


def test_an_anvil_that_will_not_run_is_quoted_and_the_state_is_left_alone(
    folder, tmp_path, monkeypatch
):
    chain_of_one_block(folder)
    (tmp_path / "anvil").write_text("#!/bin/sh\necho 'unexpected argument' >&2\nexit 2\n")
    (tmp_path / "anvil").chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        with pytest.raises(PeerwattError, match="said: unexpected argument"), Devnet(folder):
            pass
    with Devnet(folder) as devnet:
        assert height(devnet.url) == 1
