"""Connections, transactions and locks, alike on SQLite and PostgreSQL."""

import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.exc import ArgumentError, DatabaseError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.store.tables import SCHEMA_VERSION, state

_BUSY_SECONDS = 300
_SPARE_CONNECTIONS = 15
# Either end notices within half a minute that the other has vanished, and so frees its locks.
_KEEPALIVE = {"keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3}


class DatabaseUnavailableError(PeerwattError):
    """The database cannot be reached, or cannot be read."""


class _Held(threading.local):
    """A thread's locks. On PostgreSQL, each lasts as long as its connection."""

    def __init__(self) -> None:
        self.locks: dict[str, sa.Connection | None] = {}


class Database:
    """Opens a database and brings its schema up to date."""

    def __init__(self, url: str) -> None:
        self.engine = _engine(url)
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        self._held = _Held()
        self._writer = threading.Lock()  # threads queue here, and hold no connection meanwhile
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (OperationalError, InterfaceError) as error:
            raise self._unavailable(error) from None
        except PoolTimeoutError:
            raise DatabaseUnavailableError("the database is too busy; try again") from None

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Sees the database as it was at its first query, and holds up no writer."""
        with self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that no other writer overlaps. It is durable once the block ends."""
        with self._writer, self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(sa.select(state.c.id).with_for_update())
            self._check_locks()
            yield connection
            connection.commit()

    @contextmanager
    def lock(self, name: str, wait: bool = True) -> Iterator[bool]:
        """A lock across threads and processes, which ends when its holder does. It is re-entrant.

        Yields whether it was taken, which is always so with `wait`. A thread that has lost a lock
        with its connection can neither write nor take another.
        """
        self._check_locks()
        if name in self._held.locks:
            yield True
            return
        with (self._file_lock if self.is_sqlite else self._advisory_lock)(name, wait) as taken:
            try:
                yield taken
            finally:
                self._held.locks.pop(name, None)

    @contextmanager
    def _file_lock(self, name: str, wait: bool) -> Iterator[bool]:
        lock = FileLock(f"{self.engine.url.database}.{name}.lock")
        try:
            lock.acquire(blocking=wait, poll_interval=0.02)
        except Timeout:
            yield False
            return
        try:
            self._held.locks[name] = None
            yield True
        finally:
            lock.release()

    @contextmanager
    def _advisory_lock(self, name: str, wait: bool) -> Iterator[bool]:
        key = sa.cast(zlib.crc32(f"peerwatt {name}".encode()), sa.BigInteger)
        take = sa.func.pg_advisory_xact_lock if wait else sa.func.pg_try_advisory_xact_lock
        with self.read() as connection:
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            answer = connection.scalar(sa.select(take(key)))
            if taken := wait or bool(answer):
                self._held.locks[name] = connection
            yield taken

    def _check_locks(self) -> None:
        for name, connection in self._held.locks.items():
            try:
                if connection is not None:
                    connection.exec_driver_sql("SELECT 1")
            except sa.exc.SQLAlchemyError:
                raise DatabaseUnavailableError(
                    f"the connection that held the {name}'s lock is lost; try again"
                ) from None

    def _migrate(self) -> None:
        try:
            if self._schema_version() == SCHEMA_VERSION:
                return
        except DatabaseError as error:
            raise self._unavailable(error) from None
        from alembic import command
        from alembic.config import Config
        from alembic.util import CommandError

        config = Config()
        config.set_main_option("script_location", "peerwatt.store:migrations")
        with self.lock("schema"), self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError:
                raise InputError("the database is of a later release; upgrade peerwatt") from None
            connection.commit()

    def _schema_version(self) -> str | None:
        with self.read() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            version: str | None = connection.scalar(
                sa.text("SELECT version_num FROM alembic_version")
            )
            return version

    def _unavailable(self, error: sa.exc.DBAPIError) -> DatabaseUnavailableError:
        url = self.engine.url
        where = url.database if self.is_sqlite else f"{url.database} on {url.host or 'this host'}"
        cause = str(error.orig).strip().partition("\n")[0]
        return DatabaseUnavailableError(f"cannot use the database {where}: {cause}")


def sqlite_url(path: Path) -> str:
    return sa.URL.create("sqlite", database=str(path.resolve())).render_as_string()


def draw_times(connection: sa.Connection, count: int = 1) -> int:
    """The first of `count` microseconds, later than any drawn before. Needs a write transaction."""
    last: int = connection.execute(sa.select(state.c.clock)).scalar_one()
    first = max(last + 1, time.time_ns() // 1000)
    connection.execute(state.update().values(clock=first + count - 1))
    return first


def _engine(text: str) -> sa.Engine:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(
            "the database URL is not of the form postgresql://USER@HOST/NAME"
        ) from None
    backend = url.get_backend_name()
    if backend == "sqlite" and url.database not in (None, "", ":memory:"):
        # Transactions are begun by hand, as the driver would not lock until the first write.
        arguments = {"timeout": _BUSY_SECONDS, "isolation_level": None}
        engine = sa.create_engine(
            url, connect_args=arguments, hide_parameters=True, max_overflow=-1
        )
        sa.event.listen(engine, "connect", _make_durable)
        return engine
    if backend not in ("postgres", "postgresql"):
        raise InputError("the database URL must name PostgreSQL, or an SQLite file")
    try:
        url = url.set(drivername="postgresql+psycopg")
        defaults = {"connect_timeout": 10, "client_encoding": "utf8", **_KEEPALIVE}
        engine = sa.create_engine(
            url,
            connect_args={name: defaults[name] for name in defaults.keys() - url.query.keys()},
            pool_pre_ping=True,
            max_overflow=_SPARE_CONNECTIONS,
            hide_parameters=True,
        )
    except ImportError:
        raise InputError("PostgreSQL needs the extra; run: pip install '.[postgres]'") from None
    sa.event.listen(engine, "connect", _keep_alive)
    return engine


def _keep_alive(connection: Any, _: object) -> None:
    connection.execute(";".join(f"SET tcp_{name} = {n}" for name, n in _KEEPALIVE.items()))
    connection.commit()


def _make_durable(connection: Any, _: object) -> None:
    connection.execute("PRAGMA synchronous=FULL")
