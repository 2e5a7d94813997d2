"""A community as the chain alone shows it."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from peerwatt.chain.contracts import Contracts, Deployment, topics
from peerwatt.chain.node import Node
from peerwatt.core.errors import InputError
from peerwatt.core.progress import Progress, silent
from peerwatt.oracle.index import Index
from peerwatt.store import events
from peerwatt.store.database import Database, sqlite_url


class Ledger:
    """The chain up to the block that was its head when it was read."""

    def __init__(self, contracts: Contracts, database: Database, progress: Progress) -> None:
        self.contracts = contracts
        self.database = database
        self.domain = contracts.deployment.domain
        self.index = Index(database, contracts)
        self.records = self.index.sync(progress)
        assert self.records.calendar
        self.calendar = self.records.calendar
        # An idle chain's last block may be old, and a devnet's clock may run ahead.
        self.now = max(contracts.node.head().timestamp, int(time.time()))
        self._retirements: dict[tuple[int, str], int] = {}

    @cached_property
    def challenge_window(self) -> int:
        return int(self.contracts.clearinghouse.read("challengeWindow"))

    @cached_property
    def correction_time(self) -> int:
        return int(self.contracts.arbiter.read("correctionTime"))

    def speaks_for(self, holder: int, address: str | None, slot: int) -> bool:
        """Whether a key may sign readings from a slot on. A replaced one may for earlier slots."""
        if address is None or address not in self.records.keys.get(holder, ()):
            return False
        if address == self.records.key_of(holder):
            return True
        key = holder, address
        if key not in self._retirements:
            self._retirements[key] = self.contracts.registry.read("retiredAt", *key)
        return self.calendar.seconds(slot) < self._retirements[key]

    def time_of(self, position: int) -> int:
        block = self.contracts.node.block(events.block_of(position))
        return block.timestamp if block else self.now

    def when(self, slot: int) -> str:
        return self.calendar.start(slot).isoformat(timespec="minutes")


@contextmanager
def read_ledger(
    node: Node, clearinghouse: str, first_block: int, progress: Progress = silent
) -> Iterator[Ledger]:
    """Index the chain afresh, into a database that lasts as long as the block."""
    if node.request("eth_getCode", clearinghouse, "latest") == "0x":
        raise InputError(
            f"the chain at {node.name} has no contract at {clearinghouse}; check --rpc-url"
        )
    deployment = Deployment.find(node, clearinghouse, first_block)
    _check_beginning(node, deployment)
    with (
        TemporaryDirectory(prefix="peerwatt-") as folder,
        closing(Database(sqlite_url(Path(folder) / "index.db"))) as database,
    ):
        yield Ledger(Contracts(node, deployment), database, progress)


def _check_beginning(node: Node, deployment: Deployment) -> None:
    """A first block that is too late would hide what came before it."""
    query = {"address": deployment.registry, "topics": topics(["CommunityCreated"])}
    if not any(logs for _, logs in node.logs(query, deployment.first_block, node.head().number)):
        raise InputError(
            f"the community at {deployment.clearinghouse} does not begin at or after block "
            f"{deployment.first_block}; the export's firstBlock is wrong, or the node lacks logs"
        )
