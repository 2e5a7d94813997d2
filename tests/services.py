"""Real servers for tests, each on a loopback port and gone when its `with` block ends."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from peerwatt.chain.anvil import find_node
from peerwatt.chain.devnet_rpc import HOST, call
from tests.paths import ROOT

START_SECONDS = 120


@dataclass(frozen=True)
class Chain:
    url: str
    key: str = field(repr=False)  # a fresh private key that holds a million ether


@contextmanager
def ganache():
    program = ROOT / "node_modules" / "ganache" / "dist" / "node" / "cli.js"
    if not program.exists():
        _absent("Ganache is not installed: run `make install`")
    port, key = free_port(), "0x" + secrets.token_hex(32)
    with tempfile.TemporaryDirectory(prefix="ganache-") as folder:
        command = [
            find_node(),
            program,
            f"--server.host={HOST}",
            f"--server.port={port}",
            f"--wallet.accounts={key},{hex(10**24)}",
            f"--database.dbPath={folder}",
            "--logging.quiet",
        ]
        with _serving(command, lambda: call(port, "eth_chainId"), OSError):
            yield Chain(f"http://{HOST}:{port}", key)


@contextmanager
def postgres():
    """Yields the SQLAlchemy URL of an empty database."""
    import psycopg

    programs = _postgres_programs()
    port, password = free_port(), secrets.token_hex(16)
    url = f"postgresql://peerwatt:{password}@{HOST}:{port}/postgres"
    # Not pytest's folder, which only its owner can enter: PostgreSQL refuses to run as root.
    with tempfile.TemporaryDirectory(prefix="postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(password)
        options = {"cwd": folder}
        if os.geteuid() == 0:
            options |= {"user": "nobody", "extra_groups": []}
            for path in (folder, folder / "password"):
                shutil.chown(path, "nobody")
        create = [programs / "initdb", "-D", "data", "-U", "peerwatt", "--pwfile=password"]
        create += ["--auth=scram-sha-256", "--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run(create, check=True, stdout=subprocess.DEVNULL, **options)
        serve = [programs / "postgres", "-D", "data", "-h", HOST, "-p", str(port), "-k", "", "-F"]
        with _serving(
            serve, lambda: psycopg.connect(url).close(), psycopg.OperationalError, **options
        ):
            yield url.replace("postgresql:", "postgresql+psycopg:")


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def _postgres_programs():
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    debian = list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not debian:
        _absent("PostgreSQL is not installed")
    return max(debian, key=lambda path: float(path.parents[1].name)).parent


def _absent(reason):
    """CI installs every service, so a skip there would hide a broken set-up."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@contextmanager
def _serving(command, probe, not_ready, **options):
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=log, **options
        ) as server,
    ):
        try:
            deadline = time.monotonic() + START_SECONDS
            while True:
                try:
                    probe()
                    break
                except not_ready:
                    if server.poll() is not None or time.monotonic() > deadline:
                        log.seek(0)
                        pytest.fail(f"{command[0]} did not start: {log.read()}")
                    time.sleep(0.05)
            yield
        finally:
            server.send_signal(signal.SIGINT)  # PostgreSQL waits for its clients on SIGTERM
            try:
                server.wait(20)
            except subprocess.TimeoutExpired:
                server.kill()
