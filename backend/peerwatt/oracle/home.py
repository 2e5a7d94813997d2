"""A home: one folder with a community's settings, keys, database and devnet."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Literal, Self, get_args

from filelock import FileLock

from peerwatt.chain.contracts import Deployment
from peerwatt.chain.keys import Key, load_key, save_key
from peerwatt.core.errors import InputError
from peerwatt.core.files import write_atomically
from peerwatt.oracle.config import Config
from peerwatt.store.database import sqlite_url

# `members` is no signer: the keys that the home keeps for members derive from it.
KeyName = Literal["operator", "oracle", "agent", "members"]

CONFIG_FILE = "peerwatt.toml"
DATABASE_FILE = "peerwatt.db"
KEYS_IGNORED = "keys/.gitignore"  # a home is often made inside a checkout


class Home:
    """`rpc_url` and `database_url` stand in for the settings. Only a deployment saves them."""

    def __init__(
        self, path: Path, rpc_url: str | None = None, database_url: str | None = None
    ) -> None:
        if not self.exists(path):
            raise InputError(
                f"{path} is no peerwatt home; give --home, or make one with: peerwatt init"
            )
        self.path = path
        self.config = Config.load(path / CONFIG_FILE)
        self.calendar = self.config.calendar
        self.rpc_url = rpc_url or self.config.chain.rpc_url
        self.database_url = (
            database_url or self.config.database.url or sqlite_url(path / DATABASE_FILE)
        )
        self._given = rpc_url, database_url
        self._keys: dict[KeyName, Key] = {}

    @staticmethod
    def exists(path: Path) -> bool:
        return (path / CONFIG_FILE).is_file()

    @classmethod
    def create(cls, path: Path, config: Config, operator: Key | None = None) -> Self:
        """Make a home, or open the one that is there. The settings come last, and complete it."""
        _ = config.calendar
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            (path / "keys").mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the home {path}: {error.strerror}") from None
        with FileLock(path / "keys" / ".lock"):
            if not cls.exists(path):
                write_atomically(path / KEYS_IGNORED, "*\n", owner_only=True)
                for name in get_args(KeyName):
                    if not (file := path / "keys" / f"{name}.key").exists():
                        save_key(
                            file, operator if operator and name == "operator" else Key.generate()
                        )
                (path / DATABASE_FILE).touch(mode=0o600)
                config.save(path / CONFIG_FILE)
        return cls(path)

    def save_config(self, config: Config) -> None:
        config.save(self.path / CONFIG_FILE)
        self.config = config

    @property
    def devnet_folder(self) -> Path:
        return self.path / "devnet"

    @property
    def deployment(self) -> Deployment | None:
        path = self.path / "deployment.json"
        if not path.exists():
            return None
        try:
            return Deployment(**json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(
                f"{path} is damaged; remove it and run: peerwatt deploy --attach CLEARINGHOUSE"
            ) from None

    def save_deployment(self, deployment: Deployment) -> None:
        if any(self._given):
            # They have worked, and the next command must find the community in the same place.
            self.save_config(self.config.at(*self._given))
        write_atomically(self.path / "deployment.json", json.dumps(asdict(deployment), indent=2))

    def key_path(self, name: KeyName) -> Path:
        return self.path / "keys" / f"{name}.key"

    def has_key(self, name: KeyName) -> bool:
        return name in self._keys or self.key_path(name).exists()

    def key(self, name: KeyName) -> Key:
        if name not in self._keys:
            self._keys[name] = load_key(self.key_path(name))
        return self._keys[name]

    def forget_key(self, name: KeyName) -> None:
        """Read the key from its file again when it is next needed."""
        self._keys.pop(name, None)

    def member_account(self, member_id: str) -> Key:
        """The wallet that the home keeps for a member who brings none."""
        return Key(self.key("members").derive(f"account {member_id}"))

    def member_meter(self, member_id: str, generation: int = 0) -> Key:
        """The same for their meter. Each change of key is a new generation."""
        return Key(self.key("members").derive(f"meter {generation} {member_id}"))

    def member_salt(self, member_id: str) -> bytes:
        return self.key("members").derive(f"salt {member_id}")
