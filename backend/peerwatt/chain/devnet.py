"""A local chain that lives in a folder, and runs for as long as any process uses it."""

import fcntl
import logging
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import BinaryIO, Self

from peerwatt.chain.anvil import find_anvil
from peerwatt.chain.devnet_folder import DevnetFolder, is_free, locked, try_lock
from peerwatt.chain.devnet_rpc import HOST, call
from peerwatt.core.errors import PeerwattError

CHAIN_ID = 31337

_WAIT_SECONDS = 330  # a little longer than the keeper gives Anvil to save
_POLL_SECONDS = 0.01

log = logging.getLogger(__name__)


class Devnet:
    """Joins the folder's Anvil, or starts it. The last user to leave waits until it is saved.

    Blocks, receipts and logs last over a restart. Past balances and storage do not: calls at an
    earlier block, and reorganisations, reach back 64 blocks and never beyond the last start.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = DevnetFolder(folder)
        self._membership: BinaryIO | None = None
        self._port = 0

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self._port}"

    def __enter__(self) -> Self:
        try:
            self._folder.path.mkdir(parents=True, exist_ok=True)
            membership = self._folder.users_lock.open("ab")
        except OSError as error:
            raise PeerwattError(
                f"the devnet cannot use {self._folder.path}: {error.strerror}"
            ) from error
        try:
            with locked(self._folder.door_lock):
                fcntl.flock(membership, fcntl.LOCK_SH)
                self._port = self._join_or_start()
        except BaseException:
            membership.close()
            raise
        self._membership = membership
        return self

    def __exit__(self, *_: object) -> None:
        membership, self._membership = self._membership, None
        if membership is None:
            return
        users = self._folder.users_lock
        with membership:
            if not users.exists():  # the folder was deleted under us
                return
            with locked(self._folder.door_lock):
                fcntl.flock(membership, fcntl.LOCK_UN)
                # Either nobody holds the lock, or the keeper has already taken it to stop.
                if is_free(users) or not is_free(users, fcntl.LOCK_SH):
                    self._await_stop()

    def ensure(self) -> str:
        """Restart the node if it has died, on the same port if that is free. Returns the URL."""
        if self._membership is None:
            raise RuntimeError("a Devnet runs only inside its `with` block")
        with locked(self._folder.door_lock):
            self._port = self._join_or_start()
        return self.url

    def save(self) -> bool:
        """Write the state to disk now; False if a new block got in the way.

        The node also saves itself when it stops and, up to 250 MB of state, whenever the chain has
        been quiet for a few seconds. The cost grows with the chain: do not call this every round.
        """
        self.ensure()
        try:
            return self._folder.save_running_node(self._port)
        except OSError as error:
            raise PeerwattError(f"the devnet could not be saved: {error}") from error

    def _join_or_start(self) -> int:
        deadline = time.monotonic() + _WAIT_SECONDS
        keeper = None
        while time.monotonic() < deadline:
            with self._folder.node_lock.open("ab") as node_lock:
                if try_lock(node_lock):
                    if keeper and not self._folder.port.exists():
                        raise PeerwattError(f"the devnet did not start: {self._take_messages()}")
                    keeper = self._start_keeper(node_lock)
            if (port := self._folder.read_port()) and _is_alive(port):
                self._show_messages()
                return port
            time.sleep(_POLL_SECONDS)
        raise PeerwattError(f"the devnet in {self._folder.path} did not start in {_WAIT_SECONDS} s")

    def _start_keeper(self, node_lock: BinaryIO) -> subprocess.Popen[bytes]:
        folder = self._folder
        arguments = [str(folder.path), str(find_anvil()), str(folder.read_port() or self._port)]
        folder.port.unlink(missing_ok=True)
        self._show_messages()
        with folder.keeper_log.open("ab") as messages:
            keeper = subprocess.Popen(
                [sys.executable, "-P", "-m", "peerwatt.chain.devnet_keeper", *arguments],
                stdin=node_lock,
                stdout=subprocess.DEVNULL,
                stderr=messages,
                start_new_session=True,  # out of reach of Ctrl-C
            )
        threading.Thread(target=keeper.wait, daemon=True).start()  # leaves no zombie
        return keeper

    def _await_stop(self) -> None:
        deadline = time.monotonic() + _WAIT_SECONDS
        while not is_free(self._folder.node_lock):
            if time.monotonic() > deadline:
                log.warning("The devnet at %s has not stopped.", self.url)
                break
            time.sleep(_POLL_SECONDS)
        self._show_messages()

    def _take_messages(self) -> str:
        with self._folder.keeper_log.open("a+", errors="replace") as file:
            file.seek(0)
            if messages := file.read().strip():
                file.truncate(0)
        return messages

    def _show_messages(self) -> None:
        for message in self._take_messages().splitlines():
            log.warning("%s", message)


def _is_alive(port: int) -> bool:
    try:
        call(port, "eth_chainId", timeout=5)
    except TimeoutError:
        return True  # busy; the caller's own requests will wait for it
    except OSError:
        return False
    return True
