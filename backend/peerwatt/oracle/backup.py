"""A whole home in one ZIP file: `manifest.json`, `home/` with its files, and `database/`."""

import os
import secrets
import shutil
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import BaseModel

from peerwatt.chain.devnet import Devnet
from peerwatt.core.errors import InputError
from peerwatt.core.files import replace_durably
from peerwatt.meters.tariffs import is_price_file
from peerwatt.oracle.home import CONFIG_FILE, KEYS_IGNORED, Home
from peerwatt.store import dump
from peerwatt.store.database import Database
from peerwatt.store.tables import SCHEMA_VERSION, metadata

FORMAT, VERSION = "peerwatt backup", 1
MANIFEST = "manifest.json"

_SAVE_ATTEMPTS = 3


class Manifest(BaseModel):
    format: str
    version: int
    schema_version: str
    created_at: int
    files: list[str]  # relative to the home
    rows: dict[str, int]  # by table


def back_up(home: Home, path: Path, warn: Callable[[str], None]) -> Manifest:
    """Write an owner-only archive. Meanwhile readings are taken, and transactions wait."""
    if path.exists() and not (path.is_file() and _is_backup(path)):
        raise InputError(f"{path} exists and is no backup; choose another name")
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            manifest = _write(home, file, warn)
        replace_durably(draft, path)
    except OSError as error:
        raise InputError(f"cannot write the backup {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return manifest


def _is_backup(path: Path) -> bool:
    with suppress(BadZipFile, OSError), ZipFile(path) as archive:
        return {MANIFEST, f"home/{CONFIG_FILE}"} <= set(archive.namelist())
    return False


def _write(home: Home, file: IO[bytes], warn: Callable[[str], None]) -> Manifest:
    with (
        closing(Database(home.database_url)) as database,
        database.lock("sender"),
        ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        settings, named = _settings(home, warn)
        archive.writestr(f"home/{CONFIG_FILE}", settings)
        files = sorted({*named, *_own_files(home)})
        for name in files:
            with (home.path / name).open("rb") as source, _entry(archive, f"home/{name}") as target:
                shutil.copyfileobj(source, target)
        rows = {}
        with database.snapshot() as connection:
            if home.deployment and dump.is_empty(connection):
                raise InputError("the database is empty, and not this home's; check --database-url")
            for table in metadata.sorted_tables:
                with _entry(archive, f"database/{table.name}.jsonl") as target:
                    rows[table.name] = dump.write_table(connection, table, target)
        manifest = Manifest(
            format=FORMAT,
            version=VERSION,
            schema_version=SCHEMA_VERSION,
            created_at=int(time.time()),
            files=[CONFIG_FILE, *files],
            rows=rows,
        )
        archive.writestr(MANIFEST, manifest.model_dump_json(indent=2))
    return manifest


def _entry(archive: ZipFile, name: str) -> IO[bytes]:
    return archive.open(name, "w", force_zip64=True)


def _settings(home: Home, warn: Callable[[str], None]) -> tuple[bytes, list[str]]:
    """The settings, with paths that hold wherever the home goes, and the files that they name."""
    root, market = home.path.resolve(), home.config.market
    texts = {"buy": market.buy, "sell": market.sell, "price": market.price, "shares": market.shares}
    inside = {}
    for name, text in texts.items():
        if not text or (name != "shares" and not is_price_file(text)):
            continue
        file = Path(os.path.normpath(root / text))
        file = file if file.is_relative_to(root) else file.resolve()
        if file.is_relative_to(root) and file.is_file():
            inside[name] = file.relative_to(root).as_posix()
        else:
            warn(f"{file}, which market.{name} names, is no file in the home, and is left out")
    moved = {name: file for name, file in inside.items() if file != texts[name]}
    if not moved:  # as written, with its comments
        return (root / CONFIG_FILE).read_bytes(), list(inside.values())
    return home.config.changed(market=market.changed(**moved)).text.encode(), list(inside.values())


def _own_files(home: Home) -> list[str]:
    files = [home.path / "deployment.json", home.path / KEYS_IGNORED]
    files += (home.path / "keys").glob("[!.]*")
    if not home.rpc_url and home.devnet_folder.exists():
        # A state that is a few blocks old would do too, as the outbox replays the rest.
        with Devnet(home.devnet_folder) as devnet:
            any(devnet.save() for _ in range(_SAVE_ATTEMPTS))
        files += [home.devnet_folder / "state.json", home.devnet_folder / "genesis-time"]
    return [file.relative_to(home.path).as_posix() for file in files if file.is_file()]
