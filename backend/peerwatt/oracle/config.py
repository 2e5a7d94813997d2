"""A community's settings, as `peerwatt.toml` holds them."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from peerwatt.core.calendar import Calendar
from peerwatt.core.errors import InputError
from peerwatt.core.files import write_atomically
from peerwatt.core.units import parse_charge
from peerwatt.meters.text import read_text

HOME_VERSION = 1

MechanismName = Literal["sdr", "sharing", "auction", "pool", "bargain", "retailer"]
Pricing = Literal["fixed", "time-of-use", "real-time"]

_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def parse_duration(text: str, what: str = "the duration") -> int:
    """Seconds, from text such as `90s`, `15m`, `2h` or `3d`."""
    if match := re.fullmatch(r"(\d{1,9}) ?([smhd])", text.strip().lower()):
        return int(match[1]) * _SECONDS_IN[match[2]]
    raise InputError(f"{what} is {text!r}; expected a number and a unit, as in 90s, 15m, 2h or 3d")


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, float) or isinstance(value, Path) else value


def _as_duration(value: object) -> str:
    try:
        parse_duration(str(value), "it")
    except InputError as error:
        raise ValueError(str(error)) from None
    return str(value)


Text = Annotated[str, BeforeValidator(_as_text)]
Duration = Annotated[str, BeforeValidator(_as_duration)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def of(cls, values: dict[str, Any], where: str = "") -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = "no such setting" if fault["type"] == "extra_forbidden" else fault["msg"]
            raise InputError(f"{where}{'.'.join(map(str, fault['loc']))}: {cause}") from None

    def changed(self, **changes: object) -> Self:
        """With those of `changes` that are not None."""
        given = {name: value for name, value in changes.items() if value is not None}
        return self.of(self.model_dump() | given)


class CommunitySettings(_Section):
    """The calendar is fixed once the contracts are deployed."""

    name: str = "Energy community"
    currency: str = ""
    zone: str = "UTC"
    slot_minutes: int = 15
    round_slots: int | None = None


class Market(_Section):
    """The terms of rounds that have none yet. Files are relative to the home."""

    mechanism: MechanismName = "sdr"
    buy: Text | None = None
    sell: Text | None = None
    local_fee: Text = "0"
    grid_fee: Text = "0"
    buyers: Literal["all", "consumers"] = "all"
    price: Text | None = None
    key: Literal["dynamic", "static", "redistribute", "table"] = "dynamic"
    shares: Text | None = None
    carbon_tax: Text = "0"
    co2_factor: Annotated[float, Field(ge=0, le=1000)] | None = None
    solver: Literal["central", "admm"] = "central"
    weights: Literal["equal", "energy"] = "equal"
    neighbours: Literal["auto", "all"] = "auto"
    weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    retail_pricing: Pricing = "real-time"
    peer_pricing: Pricing = "real-time"
    retailer: dict[str, Any] | None = None  # a scenario's section; else made from the tariff


class Schedule(_Section):
    gate: Duration = "1h"  # orders and forecasts close this long before their round
    grace: Duration = "2h"  # how long a round waits for silent meters


class ChainSettings(_Section):
    rpc_url: str | None = None  # without one, the home's own devnet
    confirmations: Annotated[int, Field(ge=1, le=1000)] = 1
    replace_after: Duration = "90s"  # then a transaction is sent again with a higher fee
    timeout: Duration = "60s"  # for one request to the node
    # The rest is read only when the contracts are deployed.
    token: str | None = None
    challenge_window: Duration = "3d"
    challenge_reward: Text = "10"

    def challenge_terms(self) -> tuple[int, int]:
        """The window in seconds, and the reward in millionths."""
        window = parse_duration(self.challenge_window)
        if not 60 <= window <= 365 * 86_400:
            raise InputError(
                f"the challenge window is {self.challenge_window}; expected 1m to 365d"
            )
        return window, parse_charge(self.challenge_reward, "the challenge reward")


class DatabaseSettings(_Section):
    url: str | None = None  # without one, SQLite in the home


class Limits(_Section):
    """For each client of the HTTP API."""

    requests_per_second: Annotated[int, Field(ge=1)] = 500
    burst: Annotated[int, Field(ge=1)] = 5_000  # requests at once, after a pause
    request_mb: Annotated[float, Field(gt=0, le=10_000)] = 16
    upload_mb: Annotated[float, Field(gt=0, le=10_000)] = 500  # for meter files


class Config(_Section):
    version: Literal[1] = 1
    community: CommunitySettings = CommunitySettings()
    market: Market = Market()
    schedule: Schedule = Schedule()
    chain: ChainSettings = ChainSettings()
    database: DatabaseSettings = DatabaseSettings()
    limits: Limits = Limits()

    @property
    def calendar(self) -> Calendar:
        community = self.community
        return Calendar(community.slot_minutes, community.zone, community.round_slots)

    def on(self, calendar: Calendar) -> Self:
        community = self.community.changed(
            zone=calendar.zone, slot_minutes=calendar.slot_minutes, round_slots=calendar.round_slots
        )
        return self.changed(community=community)

    def at(self, rpc_url: str | None, database_url: str | None) -> Self:
        chain, database = (
            self.chain.changed(rpc_url=rpc_url),
            self.database.changed(url=database_url),
        )
        return self.changed(chain=chain, database=database)

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            values = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: {error}") from None
        if isinstance(version := values.get("version"), int) and version > HOME_VERSION:
            raise InputError(f"{path} is of a later release (version {version}); upgrade peerwatt")
        return cls.of(values, f"{path}: ")

    @property
    def text(self) -> str:
        return tomli_w.dumps(self.model_dump(exclude_none=True))

    def save(self, path: Path) -> None:
        write_atomically(path, self.text, owner_only=True)  # a URL may hold a password
