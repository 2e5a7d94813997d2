"""A running community: its home, database and chain, brought together."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import TypeVar

import sqlalchemy as sa

from peerwatt.chain.contracts import Contracts, Deployment
from peerwatt.chain.devnet import Devnet
from peerwatt.chain.keys import Key
from peerwatt.chain.node import Node
from peerwatt.chain.transactions import ReorganisedError
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.core.progress import Progress, silent
from peerwatt.oracle.config import parse_duration
from peerwatt.oracle.deployment import deploy
from peerwatt.oracle.home import Home, KeyName
from peerwatt.oracle.index import Index
from peerwatt.oracle.records import METERING_AGENT, ORACLE, Records
from peerwatt.oracle.roster import Roster
from peerwatt.oracle.sender import Sender
from peerwatt.store import people
from peerwatt.store.database import Database
from peerwatt.store.tables import state

_IDLE_SECONDS = 5
_ATTEMPTS = 5
_SIGNERS: tuple[KeyName, ...] = ("oracle", "operator", "agent")

T = TypeVar("T")


class Connection:
    """A home's database and chain, with or without contracts on it."""

    def __init__(self, home: Home, stack: ExitStack) -> None:
        settings = home.config.chain
        self.home = home
        self.database = Database(home.database_url)
        stack.callback(self.database.close)
        self.devnet = None if home.rpc_url else stack.enter_context(Devnet(home.devnet_folder))
        url = self.devnet.url if self.devnet else str(home.rpc_url)
        self.node = Node(url, max(parse_duration(settings.timeout), 1))
        owns_chain = self.devnet is not None
        self.sender = Sender(self.database, self.node, settings, owns_chain, self._find_key)

    def _find_key(self, address: str) -> Key | None:
        return next((key for key in self._keys() if key.address == address), None)

    def _keys(self) -> Iterator[Key]:
        yield from map(self.home.key, filter(self.home.has_key, _SIGNERS))
        if self.home.has_key("members"):
            with self.database.read() as connection:
                everyone = people.everyone(connection)
            yield from (self.home.member_account(person.id) for person in everyone)


class Community:
    def __init__(self, connection: Connection, deployment: Deployment) -> None:
        self.home = connection.home
        self.calendar = self.home.calendar
        self.database = connection.database
        self.devnet = connection.devnet
        self.node = connection.node
        self.sender = connection.sender
        self.contracts = Contracts(self.node, deployment)
        self.domain = deployment.domain
        self.index = Index(self.database, self.contracts, self.sender.check_whole)

    @property
    def records(self) -> Records:
        """The chain as last indexed."""
        return self.index.records

    @cached_property
    def challenge_window(self) -> int:
        return int(self.contracts.clearinghouse.read("challengeWindow"))

    def roster(self) -> Roster:
        with self.database.read() as connection:
            return Roster(self.records, people.everyone(connection))

    def role_key(self, name: KeyName) -> Key:
        """The oracle's or the agent's key, which another process may have replaced."""
        registered = self.records.key_of(ORACLE if name == "oracle" else METERING_AGENT)
        if self.home.key(name).address != registered:
            self.home.forget_key(name)
        if (key := self.home.key(name)).address != registered:
            raise InputError(
                f"{self.home.key_path(name)} is not the key in the registry, {registered}; "
                f"put that key there, or run: peerwatt key replace {name}"
            )
        return key

    @contextmanager
    def turn(self) -> Iterator[Records]:
        """Be the one sender, with the chain recovered and indexed."""
        with self.sender.turn():
            yield self.index.sync()

    def chain_time(self) -> int:
        """The time that a call would see. An idle devnet is first brought up to the present."""
        head = self.node.head()
        if self.devnet and time.time() - head.timestamp > _IDLE_SECONDS:
            self.node.request("evm_mine")
            head = self.node.head()
        return head.timestamp

    def revive(self) -> None:
        """Restart the home's devnet if it has died."""
        if self.devnet and (url := self.devnet.ensure()) != self.node.url:
            self.node.connect(url)


def despite_reorganisations(work: Callable[[], T]) -> T:
    """Do work that is safe to repeat, beginning again if the chain reorganises under it."""
    for _ in range(_ATTEMPTS - 1):
        with suppress(ReorganisedError):
            return work()
    return work()


@contextmanager
def connect(home: Home) -> Iterator[Connection]:
    with ExitStack() as stack:
        yield Connection(home, stack)


@contextmanager
def open_community(
    home: Home,
    *,
    deploy_if_needed: bool = False,
    reindex: bool = False,
    progress: Progress = silent,
) -> Iterator[Community]:
    """Start what the home needs, and finish whatever a crash left undone.

    Contracts are deployed unasked only on the home's own devnet, where that costs nothing.
    With `reindex`, the stored index is not read, and so may be damaged.
    """
    if home.deployment is None and home.rpc_url and not deploy_if_needed:
        raise InputError(f"{home.path} has no contracts yet; run: peerwatt deploy")
    with connect(home) as connection:
        deployment = home.deployment or _deploy(connection)
        _check_belonging(connection, deployment)
        community = Community(connection, deployment)
        if not connection.node.is_development:
            for name in filter(home.has_key, _SIGNERS):
                community.sender.use(home.key(name))

        def catch_up() -> Records:
            community.sender.catch_up()
            return (community.index.rebuild if reindex else community.index.sync)(progress)

        _check_calendar(community, despite_reorganisations(catch_up))
        yield community


def _deploy(connection: Connection) -> Deployment:
    """Not with another community's database, whose outbox would be replayed first."""
    home = connection.home
    if (theirs := _owner(connection.database)) and home.deployment is None:
        raise InputError(
            f"the database is that of the community at {theirs}; check --database-url or, if "
            "that is this community, run: peerwatt deploy --attach CLEARINGHOUSE"
        )
    return despite_reorganisations(lambda: deploy(home, connection.node, connection.sender))


def _owner(database: Database) -> str | None:
    with database.read() as connection:
        owner: str | None = connection.scalar(sa.select(state.c.community))
    return owner


def _check_belonging(connection: Connection, deployment: Deployment) -> None:
    """Before anything is replayed: the chain and the database must be this community's."""
    if connection.node.chain_id != deployment.chain_id:
        raise InputError(
            f"the node at {connection.node.name} is of chain {connection.node.chain_id}, but this "
            f"community is on chain {deployment.chain_id}; check --rpc-url"
        )
    ours = f"{deployment.clearinghouse} on chain {deployment.chain_id}"
    if (theirs := _owner(connection.database)) is None:
        with connection.database.write() as database:
            database.execute(state.update().values(community=ours))
    elif theirs != ours:
        raise InputError(f"the database is that of the community at {theirs}; check --database-url")


def _check_calendar(community: Community, records: Records) -> None:
    ours, theirs = community.calendar, records.calendar
    if theirs is None:
        raise PeerwattError(
            f"the chain at {community.node.name} does not have this community's contracts; "
            "check --rpc-url, or restore a backup"
        )
    if (theirs.slot_minutes, theirs.zone) != (ours.slot_minutes, ours.zone):
        raise InputError(
            f"the contracts have {theirs.slot_minutes}-minute slots in {theirs.zone}, which cannot "
            f"change; put that back in the settings of {community.home.path}"
        )
