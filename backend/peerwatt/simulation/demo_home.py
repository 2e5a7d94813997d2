"""The demo's community: its settings, its home, and its play money."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, get_args

from peerwatt.core.calendar import Calendar
from peerwatt.core.errors import InputError
from peerwatt.core.files import write_atomically
from peerwatt.core.units import MICRO
from peerwatt.oracle.community import Community
from peerwatt.oracle.config import Config, MechanismName
from peerwatt.oracle.home import Home
from peerwatt.simulation.member import SimulatedMember

CALENDAR = Calendar(30, "Europe/Vienna")
FIRST_SLOT = CALENDAR.first_slot_of(date(2025, 6, 2))
DEPOSIT = 200 * MICRO

_RESERVE_PER_MEMBER = 500 * MICRO
_GAS_TO_DEPOSIT = 100_000
_MARK = "demo.json"

_FLAT = {"buy": "0.30", "sell": "0.08"}
_DEAR_EVENINGS = {"buy": "00:00=0.24,07:00=0.30,17:00=0.40,22:00=0.24", "sell": "0.08"}
_MARKETS = {
    "sdr": _FLAT,
    "sharing": _FLAT | {"price": "0.19"},
    "auction": _FLAT | {"carbon_tax": "0.06"},
    "pool": _FLAT | {"carbon_tax": "0.06"},
    "bargain": _DEAR_EVENINGS,
    "retailer": _DEAR_EVENINGS | {"local_fee": "0.005", "grid_fee": "0.025"},
}
_RULES = {
    "sdr": "Each half hour, the local price follows the ratio of supply to demand.",
    "sharing": "Local energy has one agreed price, and is shared in proportion to demand.",
    "auction": "They bid a day ahead and pay as bid. The generator's energy bears a carbon tax.",
    "pool": "They bid a day ahead for one price. The generator's energy bears a carbon tax.",
    "bargain": "They plan their batteries and loads together a day ahead, and share the gain.",
    "retailer": "A retailer sets the prices and plans the batteries a day ahead.",
}


@dataclass(frozen=True)
class Village:
    """What a demo's home is made for, and keeps to."""

    mechanism: str = "sdr"
    members: int = 10
    seed: int = 0

    def describe(self) -> str:
        homes = f"{self.members:,} simulated homes trade by {self.mechanism}."
        return textwrap.fill(f"{homes} {_RULES[self.mechanism]}", 80)

    def config(self) -> Config:
        if self.mechanism not in _MARKETS:
            names = ", ".join(get_args(MechanismName))
            raise InputError(f"there is no mechanism {self.mechanism!r}; expected one of {names}")
        config = Config().on(CALENDAR)
        return config.changed(
            community=config.community.changed(name="Simulated village", currency="EUR"),
            market={"mechanism": self.mechanism, **_MARKETS[self.mechanism]},
            # The chain keeps real time, and a visitor should see money released.
            chain={"challenge_window": "10m"},
        )


def demo_home(path: Path, **choices: Any) -> tuple[Home, Village]:
    """Make a demo's home, or open one. `choices` are fields of `Village`, or None for any."""
    given = {name: value for name, value in choices.items() if value is not None}
    saved = _read_mark(path)
    village = replace(saved or Village(), **given)
    if saved and village != saved:
        flags = " ".join(f"--{name} {value}" for name, value in asdict(saved).items())
        raise InputError(f"the demo in {path} has {flags}; keep those, or give another --home")
    config = village.config()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not saved and any(path.iterdir()):
            holds = "a community of its own" if Home.exists(path) else "other files"
            raise InputError(f"{path} holds {holds}; give the demo a new or empty --home")
        write_atomically(path / _MARK, json.dumps(asdict(village)))
    except OSError as error:
        raise InputError(f"cannot make the home {path}: {error.strerror}") from None
    return Home.create(path, config), village


def fund(community: Community, members: Sequence[SimulatedMember]) -> None:
    """Give each member a deposit and the operator a reserve, unless a round has begun."""
    house, token = community.contracts.clearinghouse, community.contracts.token
    if community.records.rounds or house.read("reserve"):
        return
    operator, reserve = community.home.key("operator"), _RESERVE_PER_MEMBER * len(members)
    total = reserve + DEPOSIT * len(members)
    deposits = [house.call("deposit", m.number, DEPOSIT, gas=_GAS_TO_DEPOSIT) for m in members]
    calls = [
        token.call("mint", operator.address, total),
        token.call("approve", house.address, total),
        *house.bundle([*deposits, house.call("fundReserve", reserve)]),
    ]
    community.sender.send(operator, calls)


def _read_mark(path: Path) -> Village | None:
    if not (path / _MARK).is_file():
        return None
    try:
        return Village(**json.loads((path / _MARK).read_bytes()))
    except (OSError, ValueError, TypeError):
        raise InputError(f"{path / _MARK} is not that of a demo; give another --home") from None
