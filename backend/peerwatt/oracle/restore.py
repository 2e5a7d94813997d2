"""Makes a home from a backup, completely or not at all."""

import json
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePosixPath
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from sqlalchemy.exc import StatementError

from peerwatt.core.errors import InputError
from peerwatt.core.files import replace_durably
from peerwatt.oracle.backup import FORMAT, MANIFEST, VERSION, Manifest
from peerwatt.oracle.config import Config
from peerwatt.oracle.home import CONFIG_FILE, DATABASE_FILE, Home
from peerwatt.store import dump
from peerwatt.store.database import Database
from peerwatt.store.tables import SCHEMA_VERSION, metadata

_STAGE = ".restoring"
_MAX_FILES = 1_000
_MAX_MANIFEST_BYTES = 1_000_000
_DEVNET_FILES = ("devnet/state.json", "devnet/genesis-time")
_DAMAGE = (
    BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    OverflowError,
    RuntimeError,  # encrypted, or nested too deeply
    StatementError,
)


def restore(
    path: Path, folder: Path, rpc_url: str | None = None, database_url: str | None = None
) -> Manifest:
    """Into SQLite, unless `database_url` names an empty database. No chain is contacted."""
    try:
        with ZipFile(path) as archive:
            manifest = _manifest(archive, path)
            with _staging(folder) as stage:
                _check_room(archive, stage)
                for name in manifest.files:
                    _extract(archive, name, stage)
                _load(archive, manifest, _settle_in(stage, rpc_url, database_url))
    except _DAMAGE as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0][:120]
        raise InputError(
            f"{path} is damaged or no backup ({cause!a}); nothing is restored, so try another copy"
        ) from None
    except OSError as error:
        raise InputError(f"cannot restore {path} into {folder}: {error.strerror}") from None
    return manifest


def _manifest(archive: ZipFile, path: Path) -> Manifest:
    if any(entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for entry in archive.infolist()):
        raise ValueError("it is packed in another way")
    with archive.open(MANIFEST) as file:
        said = json.loads(file.read(_MAX_MANIFEST_BYTES))
    if not isinstance(said, dict) or said.get("format") != FORMAT:
        raise ValueError("its manifest is that of something else")
    if (said["version"], said["schema_version"]) != (VERSION, SCHEMA_VERSION):
        raise InputError(f"{path} is of a later release; upgrade peerwatt")
    manifest = Manifest.model_validate(said)
    if CONFIG_FILE not in manifest.files or len(manifest.files) > _MAX_FILES:
        raise ValueError("its list of files is not a home's")
    if manifest.rows.get("state") != 1:
        raise ValueError("its database has no state")
    for name in manifest.files:
        if not _is_allowed(name):
            raise ValueError(f"it holds the file {name[:60]}")
    return manifest


def _is_allowed(name: str) -> bool:
    """Inside the home, and none of the files that a database or a devnet would act on."""
    path = PurePosixPath(name)
    if str(path) != name or path.is_absolute() or not path.parts or ".." in path.parts:
        return False
    reserved = path.parts[0] in (_STAGE, "devnet") or name.startswith(DATABASE_FILE)
    return name in _DEVNET_FILES or (name.isprintable() and not reserved)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A folder whose content moves into the home if all goes well. The settings go last."""
    is_new, stage = not folder.exists(), folder / _STAGE
    if not is_new and (not folder.is_dir() or set(folder.iterdir()) - {stage}):
        raise InputError(f"{folder} is not empty; give a new folder as --home")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        shutil.rmtree(stage, ignore_errors=True)  # of a restore that was killed
        stage.mkdir(mode=0o700)
        yield stage
        for entry in sorted(stage.iterdir(), key=lambda entry: entry.name == CONFIG_FILE):
            (replace_durably if entry.is_file() else Path.rename)(entry, folder / entry.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def _check_room(archive: ZipFile, stage: Path) -> None:
    """No entry is read past its stated size, so this also stops one that unpacks without end."""
    needed, free = sum(e.file_size for e in archive.infolist()), shutil.disk_usage(stage).free
    if needed > free:
        raise InputError(
            f"the backup unpacks to {needed / 1e6:,.0f} MB, and {stage.parent} has room for "
            f"{free / 1e6:,.0f} MB"
        )


def _extract(archive: ZipFile, name: str, stage: Path) -> None:
    """Always as a plain, owner-only file, whatever the archive says it is."""
    target = stage / name
    target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    target.touch(mode=0o600, exist_ok=False)
    with archive.open(f"home/{name}") as source, target.open("wb") as file:
        shutil.copyfileobj(source, file)
        file.flush()
        os.fsync(file.fileno())


def _settle_in(stage: Path, rpc_url: str | None, database_url: str | None) -> Home:
    """The database that the backup names is not taken over: it may still be in use."""
    config = Config.load(stage / CONFIG_FILE)
    here = config.changed(database={}).at(rpc_url, database_url)
    if here != config:
        here.save(stage / CONFIG_FILE)
    (stage / DATABASE_FILE).touch(mode=0o600)
    home = Home(stage)
    _ = home.deployment
    return home


def _load(archive: ZipFile, manifest: Manifest, home: Home) -> None:
    with closing(Database(home.database_url)) as database, database.write() as connection:
        if not dump.is_empty(connection):
            raise InputError("the database is in use; give an empty one as --database-url")
        for table in metadata.sorted_tables:
            with archive.open(f"database/{table.name}.jsonl") as file:
                if dump.read_table(connection, table, file) != manifest.rows[table.name]:
                    raise ValueError(f"rows of {table.name} are missing")
