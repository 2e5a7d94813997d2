"""What a file does not say about itself, given by flags or kept in a profile."""

import codecs
import tomllib
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from peerwatt.core.calendar import Calendar, parse_zone
from peerwatt.core.errors import InputError
from peerwatt.meters.text import read_text

PROFILE_VERSION = 1

CHOICES = {
    "unit": ("kwh", "wh", "mwh", "kw", "w", "mw"),
    "direction": ("import", "export", "generation", "net"),
    "stamps": ("start", "end"),
    "values": ("interval", "cumulative"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
}
COLUMN_ROLES = (*CHOICES["direction"], "consumption", "meter", "start", "end", "ignore")


@dataclass(frozen=True)
class Hints:
    """Each field is a flag of the same name. `None` leaves the matter to the file."""

    timezone: str | None = None
    unit: str | None = None
    direction: str | None = None
    stamps: str | None = None
    values: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    slot_minutes: int | None = None
    meter: str | None = None
    columns: tuple[str, ...] = ()  # each "HEADER=ROLE", or "HEADER=ROLE UNIT"

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _choose(name, value, allowed))
        if self.timezone is not None:
            parse_zone(self.timezone)
        if self.slot_minutes is not None:
            Calendar(self.slot_minutes)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        self.column_roles()

    def column_roles(self) -> dict[str, tuple[str, str | None]]:
        """The role and unit given to each header, keyed in lower case."""
        roles = {}
        for entry in self.columns:
            header, equals, meaning = entry.rpartition("=")
            role, _, unit = meaning.strip().partition(" ")
            if not equals:
                raise InputError(f"--column is {entry!r}; expected a form such as 'Usage=import'")
            roles[header.strip().casefold()] = (
                _choose("column", role, COLUMN_ROLES),
                _choose("column", unit, CHOICES["unit"]) if unit else None,
            )
        return roles

    def over(self, base: "Hints") -> "Hints":
        """These hints, with `base` for whatever they leave open."""
        return replace(base, **{**self._given(), "columns": base.columns + self.columns})

    def for_side_file(self) -> "Hints":
        """What still holds for the prices or shares that come with meter files."""
        named = tuple(entry for entry in self.columns if not entry.split("=")[0].strip().isdigit())
        return replace(self, stamps=None, sheet=None, columns=named)

    @classmethod
    def load(cls, path: Path) -> "Hints":
        try:
            settings = tomllib.loads(read_text(path))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not a TOML profile: {error}") from None
        version = settings.pop("version", None)
        if version != PROFILE_VERSION:
            raise InputError(
                f"{path} has version {version!r}; this peerwatt reads profiles"
                f" with `version = {PROFILE_VERSION}`"
            )
        try:
            return cls(**{key: _setting(key, value) for key, value in settings.items()})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: Path) -> None:
        """Write a profile. It leaves out `meter`, which would merge every household's files."""
        import tomli_w

        if path.exists():
            Hints.load(path)  # only a profile may be overwritten
        settings = {"version": PROFILE_VERSION, **replace(self, meter=None)._given()}
        try:
            path.write_text(tomli_w.dumps(settings), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value not in (None, ())}


NO_HINTS = Hints()


def _choose(name: str, value: str, allowed: tuple[str, ...]) -> str:
    choice = value.strip().lower()
    if choice not in allowed:
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} has {value!r}; expected one of {', '.join(allowed)}")
    return choice


def _check_encoding(name: str) -> None:
    try:
        codecs.decode("".encode(name), name)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {name!r}; try utf-8, cp1252 or cp1250") from None


def _setting(key: str, value: object) -> Any:
    names = [field.name for field in fields(Hints)]
    if key not in names:
        raise InputError(f"unknown setting {key!r}; expected one of {', '.join(names)}")
    if key == "columns":
        if isinstance(value, list) and all(isinstance(entry, str) for entry in value):
            return tuple(value)
        raise InputError('columns must be a list such as ["Usage=import"]')
    if type(value) is not (int if key == "slot_minutes" else str):
        expected = "a whole number" if key == "slot_minutes" else "text in quotes"
        raise InputError(f"{key} is {value!r}; expected {expected}")
    return value
