"""The process that owns a devnet's Anvil: it starts it, saves it, and stops it when unused.

It outlives the command that started it, so any user may leave first, or be killed. Its standard
input is the node's lock, and what it writes to standard error is shown to that command's user.
"""

import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from peerwatt.chain.devnet import CHAIN_ID
from peerwatt.chain.devnet_folder import DevnetFolder
from peerwatt.chain.devnet_rpc import HOST, call, latest_block
from peerwatt.core.errors import PeerwattError
from peerwatt.core.files import write_atomically

_FLAGS = {
    "--host": HOST,
    "--chain-id": CHAIN_ID,
    "--accounts": 0,
    # Twice the largest transaction and more, or a run of full rounds drives the base fee up.
    "--gas-limit": 60_000_000,
    # Anvil would copy the whole state for every block, and spill the older copies to disk.
    "--prune-history": 64,
    # Printed once the port is bound, even when quiet: the sign that this node has the port.
    "--config-out": "/dev/stdout",
}
_SWITCHES = ["--enable-tx-gas-limit", "--no-cors", "--quiet"]

# Anvil ends when its standard input closes, as it does however the keeper dies. `kill 0` signals
# the shell's own process group, which no stranger can be in.
_TIED_TO_INPUT = 'exec 9<&0; { read _ <&9; kill 0; } >/dev/null & exec "$@"'

_PORT_TRIES = 5
_QUIET_SECONDS = 5
_SAVE_TIME_SHARE = 0.05
# A dump of a running node takes three times its size in memory and holds up other requests,
# so a larger chain is saved only when it stops, or on request.
_MAX_LIVE_SAVE_BYTES = 250_000_000
_STATE_BYTES_PER_BLOCK_BYTE = 8  # hex, in the block, its trace, and twice more as a log
_STOP_SECONDS = 300


class _DamagedStateError(PeerwattError):
    pass


class Keeper:
    def __init__(self, folder: DevnetFolder, anvil: str, port: int) -> None:
        self.folder, self.anvil, self.port = folder, anvil, port
        self.node_lock = os.dup(sys.stdin.fileno())
        self.over = threading.Event()

    def run(self) -> None:
        self.folder.adopt_exit_dump()  # left behind if the last keeper was killed
        with self._start() as node:
            # Anvil resumes at the time of genesis, and even the wall clock may be behind the chain.
            head = latest_block(self.port)
            call(self.port, "evm_setTime", max(int(head["timestamp"], 16), int(time.time())))
            write_atomically(self.folder.port, str(self.port))
            for ending in (self._await_last_user, node.wait):
                threading.Thread(target=self._end_after, args=[ending], daemon=True).start()
            threading.Thread(target=self._save_when_quiet, args=[head], daemon=True).start()
            self.over.wait()
            self._stop(node)
        if not self.folder.adopt_exit_dump():
            _warn("The devnet stopped without saving; it resumes from its last saved state.")

    def _start(self) -> subprocess.Popen[bytes]:
        """Start on the best state that Anvil will load."""
        folder, kept = self.folder, []
        for state in filter(Path.exists, (folder.state, folder.spare)):
            try:
                node = self._listen(state)
            except _DamagedStateError:
                kept.append(str(folder.set_aside(state)))
                continue
            if state == folder.spare:
                cause = f"damaged (kept as {kept[0]})" if kept else "missing"
                _warn(f"The devnet's state was {cause}; it resumes from the last good copy.")
            return node
        if kept:
            _warn(
                f"The devnet's state was damaged (kept as {' and '.join(kept)}) "
                "and there is no good copy; it starts empty."
            )
        return self._listen(None)

    def _listen(self, state: Path | None) -> subprocess.Popen[bytes]:
        for _ in range(_PORT_TRIES):
            self.port = _free_port(self.port)
            if node := self._spawn(state):
                return node
            complaint = self.folder.anvil_log.read_text(errors="replace")
            if "for '--load-state" in complaint or "failed to load init state" in complaint:
                raise _DamagedStateError(complaint)
            if "Address already in use" not in complaint:
                break
        raise PeerwattError(f"{self.anvil} said: {' '.join(complaint.split())[:300] or 'nothing'}")

    def _spawn(self, state: Path | None) -> subprocess.Popen[bytes] | None:
        flags = _FLAGS | {
            "--port": self.port,
            "--timestamp": self.folder.genesis_time(renew=state is None),
            "--dump-state": self.folder.exit_dump,
        }
        if state:
            flags["--load-state"] = state
        words = [str(word) for flag in flags.items() for word in flag]
        with self.folder.anvil_log.open("wb") as log:
            node = subprocess.Popen(
                ["/bin/sh", "-c", _TIED_TO_INPUT, "sh", self.anvil, *words, *_SWITCHES],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                pass_fds=[self.node_lock],
                process_group=0,
            )
        if node.stdout and node.stdout.read(1):
            return node
        node.wait()
        node.communicate()
        return None

    def _end_after(self, wait: Callable[[], object]) -> None:
        try:
            wait()
        finally:
            self.over.set()

    def _await_last_user(self) -> None:
        # Never closed: the lock keeps new users out until this process has saved and ended.
        fcntl.flock(os.open(self.folder.users_lock, os.O_WRONLY), fcntl.LOCK_EX)

    def _save_when_quiet(self, saved: Any) -> None:
        """Bound what a power cut or a killed Anvil loses, but leave a busy chain alone."""
        pause: float = _QUIET_SECONDS
        seen = saved
        while not self.over.wait(pause):
            started = time.monotonic()
            try:
                previous, seen = seen, latest_block(self.port)
                if saved != seen == previous:
                    if self._is_too_large(saved, seen):
                        return
                    if self.folder.save_running_node(self.port):
                        saved = seen
            except (OSError, PeerwattError) as error:
                if not self.over.is_set():
                    _warn(f"The devnet could not be saved: {error}")
            pause = max(_QUIET_SECONDS, (time.monotonic() - started) / _SAVE_TIME_SHARE)

    def _is_too_large(self, saved: Any, head: Any) -> bool:
        size = self.folder.spare.stat().st_size if self.folder.spare.exists() else 0
        for number in range(int(saved["number"], 16), int(head["number"], 16)):
            if size > _MAX_LIVE_SAVE_BYTES:
                break
            if block := call(self.port, "eth_getBlockByNumber", hex(number + 1), False):
                size += int(block["size"], 16) * _STATE_BYTES_PER_BLOCK_BYTE
        return size > _MAX_LIVE_SAVE_BYTES

    def _stop(self, node: subprocess.Popen[bytes]) -> None:
        # A killed user may have left a transaction half mined, which must not be half saved.
        deadline = time.monotonic() + 2
        with suppress(OSError, PeerwattError):
            while node.poll() is None and time.monotonic() < deadline:
                if call(self.port, "txpool_status", timeout=2)["pending"] == "0x0":
                    break
                time.sleep(0.02)
        node.terminate()
        watchdog = threading.Timer(_STOP_SECONDS, node.kill)
        watchdog.start()
        node.wait()
        watchdog.cancel()


def _free_port(preferred: int) -> int:
    try:
        probe = socket.create_server((HOST, preferred))
    except OSError:
        probe = socket.create_server((HOST, 0))
    with probe:
        return int(probe.getsockname()[1])


def _warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


if __name__ == "__main__":
    try:
        Keeper(DevnetFolder(Path(sys.argv[1])), sys.argv[2], int(sys.argv[3])).run()
    except (OSError, PeerwattError) as failure:
        sys.exit(str(failure))
