"""`backup` and `restore`."""

import json
import shutil
import subprocess
import threading
from contextlib import closing
from itertools import count
from zipfile import ZipFile

import pytest
import sqlalchemy as sa

from peerwatt.api.server import scheduling
from peerwatt.api.service import Service
from peerwatt.oracle.backup import back_up
from peerwatt.oracle.community import open_community
from peerwatt.oracle.home import Home
from peerwatt.oracle.intake import Intake
from peerwatt.store import dump
from peerwatt.store.database import Database
from peerwatt.store.tables import metadata
from tests.communities import community_in, day, make_home, signed_readings
from tests.faults.scenes import books, eventually, settle


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A backup, its home, and the books at the time."""
    folder = tmp_path_factory.mktemp("saved")
    with community_in(folder / "home") as community:
        settle(community)
        back_up(community.home, folder / "backup.zip", pytest.fail)
        return folder / "backup.zip", community.home.path, books(community)


def rows_of(home):
    with closing(Database(Home(home).database_url)) as database, database.read() as connection:
        queries = (sa.select(t).order_by(*t.primary_key) for t in metadata.sorted_tables)
        return [connection.execute(query).all() for query in queries]


def test_git_takes_no_key_of_a_home_or_of_its_restored_copy(cli, saved, tmp_path):
    shutil.copytree(saved[1], tmp_path / "made")
    assert cli("restore", saved[0], "--home", tmp_path / "restored").code == 0
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    taken = subprocess.check_output(["git", "add", "--dry-run", "."], cwd=tmp_path, text=True)
    assert (taken.count("peerwatt.toml"), taken.count("keys/")) == (2, 0)


def test_a_home_moves_to_postgres_and_back(cli, saved, tmp_path, new_postgres):
    file, original, expected = saved
    there, back, second = tmp_path / "there", tmp_path / "back", tmp_path / "second.zip"
    assert cli("restore", file, "--home", there, "--database-url", new_postgres()).code == 0
    assert cli("backup", second, "--home", there, "--json").json["messages"] == 4
    assert cli("restore", second, "--home", back).code == 0
    assert Home(back).database_url.startswith("sqlite")
    assert rows_of(original) == rows_of(there) == rows_of(back)
    assert not any(path.stat().st_mode & 0o077 for path in (second, back, *back.glob("keys/*")))

    for home in (there, back):
        with open_community(Home(home)) as community:
            assert books(community) == expected
            settle(community, 1)
    assert cli("audit", "--home", there).code == 0


def test_a_backup_of_a_busy_service_is_consistent(cli, tmp_path):
    with community_in(tmp_path / "home", schedule={"grace": "0s"}) as community:
        stop = threading.Event()

        def meter():
            for version in count():
                net = [1_000 * (version + 1)] * 24
                Intake(community).accept(
                    [signed_readings(community, "bob", day().first, net, version)]
                )
                if stop.wait(0.01):
                    return

        thread = threading.Thread(target=meter)
        thread.start()
        try:
            with scheduling(Service(community), pause=0.05):
                eventually(lambda: any(r.revisions for r in community.records.rounds.values()))
                made = cli("backup", tmp_path / "b.zip", "--home", community.home.path, "--json")
        finally:
            stop.set()
            thread.join()

    home = ("--home", tmp_path / "copy")
    assert cli("restore", tmp_path / "b.zip", *home).code == 0
    assert cli("audit", *home).code == 0
    bob = (
        cli("settle", *home, "--json").code,
        cli("history", *home, "--json").json["members"]["bob"],
    )
    assert (bob[0], bob[1]["grid_import_kwh"]) == (0, pytest.approx(0.024 * made.json["messages"]))


def test_files_that_the_settings_name_go_along_if_they_are_in_the_home(cli, tmp_path):
    home, outside = tmp_path / "home", tmp_path / "feed-in.csv"
    inside = home / "tariffs" / "buy.csv"
    make_home(home, market={"buy": str(inside), "sell": str(outside)})
    inside.parent.mkdir()
    for file in (inside, outside):
        file.write_text("time,price\n")
    assert "feed-in.csv" in cli("backup", tmp_path / "b.zip", "--home", home).err
    assert cli("restore", tmp_path / "b.zip", "--home", tmp_path / "copy").code == 0
    assert Home(tmp_path / "copy").config.market.buy == "tariffs/buy.csv"
    assert (tmp_path / "copy/tariffs/buy.csv").read_text() == "time,price\n"


def test_nothing_is_overwritten(cli, saved, tmp_path, new_postgres):
    file, home, _ = saved
    assert "not empty" in cli("restore", file, "--home", home).err
    assert "is no backup" in cli("backup", home / "peerwatt.toml", "--home", home).err
    used = ("--database-url", new_postgres())
    assert cli("restore", file, "--home", tmp_path / "a", *used).code == 0
    assert "in use" in cli("restore", file, "--home", tmp_path / "b", *used).err
    assert not (tmp_path / "b").exists()


def altered(source, target, change):
    with ZipFile(source) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(entries["manifest.json"])
    change(entries, manifest)
    with ZipFile(target, "w") as archive:
        for name, content in (entries | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return target


def with_file(name):
    return lambda entries, manifest: (
        entries.update({f"home/{name}": "x"}),
        manifest["files"].append(name),
    )


def with_rows(table, edit):
    name = f"database/{table}.jsonl"
    return lambda entries, _: entries.update({name: edit(entries[name])})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_file("../escaped"), "damaged"),
        (with_file("keys/../../escaped"), "damaged"),
        (with_file("peerwatt.db-wal"), "damaged"),
        (lambda entries, _: entries.pop("home/keys/oracle.key"), "damaged"),
        (lambda entries, _: entries.update({"home/peerwatt.toml": "["}), "peerwatt.toml"),
        (lambda _, manifest: manifest.update(version=2), "later release"),
        (with_rows("people", lambda rows: rows.partition(b"\n")[2]), "missing"),
        (with_rows("people", lambda rows: rows * 2), "damaged"),
        (with_rows("state", lambda rows: rows.replace(b'"id":1', b'"id":"one"')), "damaged"),
        (with_rows("outbox", lambda _: b"[" * 100_000), "damaged"),
    ],
)
def test_a_bad_archive_leaves_nothing(cli, saved, tmp_path, url, change, cause):
    file = altered(saved[0], tmp_path / "bad.zip", change)
    run = cli("restore", file, "--home", tmp_path / "new" / "home", "--database-url", url)
    assert (run.code, cause in run.err) == (2, True), run.err
    assert not list(tmp_path.glob("new/**/*"))
    with closing(Database(url)) as database, database.read() as connection:
        assert dump.is_empty(connection)


def test_a_file_cut_short_or_with_a_wrong_byte_is_refused(cli, saved, tmp_path):
    good, file = saved[0].read_bytes(), tmp_path / "bad.zip"
    flipped = (good[:at] + bytes([good[at] ^ 16]) + good[at + 1 :] for at in (99, len(good) // 2))
    for content in (b"", b"time,kwh\n", good[:-30], *flipped):
        file.write_bytes(content)
        run = cli("restore", file, "--home", tmp_path / "home")
        assert (run.code, "damaged" in run.err, (tmp_path / "home").exists()) == (2, True, False)
