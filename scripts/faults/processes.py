"""`peerwatt` commands in processes of their own, and a devnet, all there to be killed."""

import multiprocessing
import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from peerwatt.chain.devnet import Devnet
from peerwatt.chain.devnet_rpc import call
from peerwatt.chain.node import Node
from peerwatt.cli.app import main

# Forked from a process that has done the imports, which take longer than any recovery.
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload([__name__, "peerwatt.api.workers", "peerwatt.cli.serve"])


class Command:
    """All its output goes to the end of `log`."""

    def __init__(self, log: Path, *words: object) -> None:
        self.log = log
        self._words = [str(word) for word in words]
        self.start()

    def start(self) -> None:
        self.log.touch()
        self._log_start = self.log.stat().st_size
        self.process = _processes.Process(target=_run, args=(self.log, self._words))
        self.process.start()

    def kill(self) -> None:
        self.process.kill()
        self.process.join()

    @property
    def output(self) -> str:
        """Since the last start."""
        with self.log.open() as file:
            file.seek(self._log_start)
            return file.read()

    @property
    def url(self) -> str | None:
        found = re.search(r"(http://\S+)\n", self.output)
        return found[1] if found else None


def _run(log: Path, words: list[str]) -> None:
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(descriptor, stream.fileno())
    main(words)


def port_of(devnet: Devnet) -> int:
    return int(devnet.url.rpartition(":")[2])


def height(devnet: Devnet) -> int:
    return int(call(port_of(devnet), "eth_blockNumber"), 16)


def reorganise(node: Node, depth: int) -> None:
    """Not while Anvil mines: it would keep that block, and undo its effect."""
    deadline = time.monotonic() + 2
    while node.request("txpool_status")["pending"] != "0x0" and time.monotonic() < deadline:
        time.sleep(0.005)
    node.request("anvil_reorg", depth, [])


def kill_node(devnet: Devnet) -> None:
    """SIGKILL the Anvil of a devnet that this process started."""
    wanted = f"--port {port_of(devnet)} "
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if child.name() == "anvil" and wanted in " ".join(child.cmdline()):
                child.kill()
                child.wait(10)
                return
    raise RuntimeError(f"this process has no Anvil at {devnet.url}")
