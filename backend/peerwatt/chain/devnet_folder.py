"""A devnet's files: the chain's state, its spare copy, and the locks that processes meet at.

The locks are flock(2) locks, which the kernel releases when their holder dies. So nothing on
disk can go stale, and no process id is ever written down.
"""

import fcntl
import json
import os
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPResponse
from itertools import count
from pathlib import Path
from typing import BinaryIO

from peerwatt.chain.devnet_rpc import latest_block, request
from peerwatt.core.files import replace_durably, write_atomically

_DUMP_SECONDS = 600
_CHUNK_BYTES = 1 << 18
_END_OF_DUMP = b'"historical_states":null}'


class DevnetFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.state = self.path / "state.json"
        self.spare = self.path / "state.good.json"
        self.exit_dump = self.path / "exit-dump.json"  # Anvil writes here, and not atomically
        self.port = self.path / "port"  # appears once the node is ready
        self.keeper_log = self.path / "keeper.log"
        self.anvil_log = self.path / "anvil.log"
        self.door_lock = self.path / "door.lock"  # one user at a time comes or goes
        self.users_lock = self.path / "users.lock"  # shared by all users
        self.node_lock = self.path / "node.lock"  # held by the keeper and its Anvil
        self._state_lock = self.path / "state.lock"

    def read_port(self) -> int | None:
        try:
            port = int(self.port.read_text())
        except (FileNotFoundError, ValueError):
            return None
        return port if 0 < port < 65536 else None

    def genesis_time(self, *, renew: bool) -> int:
        """Anvil makes a genesis block at each start. Unless it is the same one every time, the
        saved chain has several, and which of them answers as block 0 is left to chance."""
        path = self.path / "genesis-time"
        if not renew:
            with suppress(FileNotFoundError, ValueError):
                return int(path.read_text())
        now = int(time.time())
        write_atomically(path, str(now))
        return now

    def save_running_node(self, port: int) -> bool:
        """Save unless a block came meanwhile: Anvil reads blocks and balances one after the
        other, and such a dump could hold a payment without its block."""
        draft = self.path / "live-dump.json"
        with locked(self._state_lock):
            try:
                head = latest_block(port)["hash"]
                with request(port, "anvil_dumpState", timeout=_DUMP_SECONDS) as response:
                    _unpack(response, draft)
                if latest_block(port)["hash"] != head:
                    return False
                self._install(draft)
                return True
            finally:
                draft.unlink(missing_ok=True)

    def adopt_exit_dump(self) -> bool:
        """Take over what Anvil wrote as it stopped, if it got to the end."""
        with locked(self._state_lock):
            if self.exit_dump.exists() and _is_complete(self.exit_dump):
                self._install(self.exit_dump)
                return True
            self.exit_dump.unlink(missing_ok=True)
            return False

    def set_aside(self, damaged: Path) -> Path:
        names = (self.path / f"damaged-{number}.json" for number in count(1))
        return damaged.rename(next(name for name in names if not name.exists()))

    def _install(self, dump: Path) -> None:
        replace_durably(dump, self.state)
        copy = shutil.copyfile(self.state, self.path / "copy.json")
        replace_durably(copy, self.spare)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    with path.open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # closing is not enough if we forked meanwhile


def try_lock(file: BinaryIO, mode: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def is_free(path: Path, mode: int = fcntl.LOCK_EX) -> bool:
    with path.open("ab") as file:
        return try_lock(file, mode)


def _is_complete(dump: Path) -> bool:
    with dump.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - len(_END_OF_DUMP)))
        if file.read() == _END_OF_DUMP:
            return True
    try:  # other versions of Anvil may end otherwise, and only those pay for a parse
        json.loads(dump.read_bytes())
    except ValueError:
        return False
    return True


def _unpack(response: HTTPResponse, path: Path) -> None:
    """The answer holds gzip as one hex string, which is too large to keep in memory."""
    opening = b""
    while not opening.endswith(b'"0x') and (byte := response.read(1)):
        opening += byte
    gzip = zlib.decompressobj(wbits=zlib.MAX_WBITS + 16)
    with path.open("wb") as file:
        while not gzip.eof and (chunk := response.read(_CHUNK_BYTES)):
            digits = chunk.partition(b'"')[0]
            file.write(gzip.decompress(bytes.fromhex(digits[: len(digits) // 2 * 2].decode())))
    if not gzip.eof:
        raise ConnectionError("the node sent no whole state")
