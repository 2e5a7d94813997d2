"""SQLite and PostgreSQL behave alike."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from peerwatt.core.errors import InputError
from peerwatt.store import documents, people
from peerwatt.store.database import Database, DatabaseUnavailableError, draw_times
from peerwatt.store.tables import metadata
from tests.communities import day, random_readings, write_readings
from tests.services import free_port

PRICES = ("--buy", "0.30", "--sell", "0.08")


@pytest.fixture
def database(url):
    with closing(Database(url)) as database:
        yield database


def is_free(url, name):
    with closing(Database(url)) as other, other.lock(name, wait=False) as taken:
        return taken


def test_the_migrations_make_the_tables(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_later_schema_is_refused(database, url):
    with database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '99'"))
    with pytest.raises(InputError, match="later release"):
        Database(url)


def test_a_lock_has_one_holder_who_may_take_it_again(database, url):
    with database.lock("sender"):
        with database.lock("sender", wait=False) as again:
            assert again
        assert (is_free(url, "sender"), is_free(url, "index")) == (False, True)
    assert is_free(url, "sender")


def test_writers_take_turns_however_many_there_are(database, url):
    def draw(number):
        with both[number % 2].write() as connection, both[number % 2].read():
            documents.save(connection, "count", (documents.load(connection, "count") or 0) + 1)
            return draw_times(connection)

    with closing(Database(url)) as other, ThreadPoolExecutor(50) as threads:
        both = database, other
        assert len(set(threads.map(draw, range(100)))) == 100
    with database.read() as connection:
        assert documents.load(connection, "count") == 100


def test_a_snapshot_sees_no_later_write(database):
    with database.snapshot() as snapshot:
        assert documents.load(snapshot, "key") is None
        with database.write() as connection:
            documents.save(connection, "key", 1)
        assert documents.load(snapshot, "key") is None


def test_odd_names_survive(database):
    names = ["O'Brien; DROP TABLE people --", '100% "Müller" \\ %s :id ?', "রহিম 🏠", "a\tb\n"]
    everyone = [people.Person(n, n, [n, "\0"], bytes([0, i])) for i, n in enumerate(names)]
    for _ in range(2):
        with database.write() as connection:
            people.save(connection, everyone)
    with database.read() as connection:
        assert sorted(people.everyone(connection)) == sorted(everyone)


def test_a_leader_that_loses_its_connection_stops_leading(server, new_postgres):
    url = new_postgres()
    with closing(Database(url)) as database:
        with pytest.raises(DatabaseUnavailableError), database.lock("oracle"):
            server.exec_driver_sql(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory'"
            )
            assert is_free(url, "oracle")
            for step in (database.write, lambda: database.lock("sender")):
                with pytest.raises(DatabaseUnavailableError, match="oracle's lock"), step():
                    pass
            with database.lock("oracle"):
                pass
        with database.lock("oracle", wait=False) as taken:
            assert taken


def test_a_server_that_is_down_is_named_without_the_password():
    with pytest.raises(DatabaseUnavailableError, match=r"energy on 127\.0\.0\.1") as caught:
        Database(f"postgresql://ann:hunter2@127.0.0.1:{free_port()}/energy")
    assert "hunter2" not in str(caught.value)


def test_settle_gives_the_same_bills_and_keeps_to_its_own_database(cli, tmp_path, new_postgres):
    readings = random_readings(day(), ids=("o'neil", "100%", "রহিম", "a;b"))
    file, url = write_readings(tmp_path / "day.csv", readings), new_postgres()

    def settle(home, *flags):
        return cli("settle", file, *PRICES, "--home", tmp_path / home, "--json", *flags)

    on_postgres = settle("a", "--database-url", url).json
    assert on_postgres["members"] == settle("b").json["members"]
    assert set(on_postgres["members"]) == set(readings.members)
    assert cli("audit", "--home", tmp_path / "a").code == 0

    other = settle("c", "--database-url", url)
    assert (other.code, "that of the community" in other.err) == (2, True)
    assert settle("a").json["totals"]["new_revisions"] == 0
