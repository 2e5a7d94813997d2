"""Simulated communities for the benchmarks that need a chain."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from web3 import HTTPProvider, Web3

from peerwatt.chain.contracts import Call
from peerwatt.chain.hashing import from_hex
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.readings import Readings
from peerwatt.meters.households import households
from peerwatt.oracle.community import Community, open_community
from peerwatt.oracle.config import Config
from peerwatt.oracle.file_settlement import settle_in
from peerwatt.oracle.home import Home
from peerwatt.oracle.sources import Job, Sources

CALENDAR = Calendar(15)
BUY, SELL = "0.30", "0.08"


def simulated(members: int, days: int = 1, calendar: Calendar = CALENDAR) -> Readings:
    slots = days * 1440 // calendar.slot_minutes
    return households(members, calendar, Span(calendar.first_slot_of(date(2025, 6, 2)), slots))


@contextmanager
def fresh_community(calendar: Calendar = CALENDAR) -> Iterator[Community]:
    config = Config().on(calendar).changed(market={"buy": BUY, "sell": SELL})
    with TemporaryDirectory() as folder, open_community(Home.create(Path(folder), config)) as made:
        yield made


def settle(community: Community, readings: Readings) -> dict[str, Any]:
    return settle_in(community, Job(), Sources(readings.calendar, readings.span, readings))


def naive_ledger(community: Community) -> Any:
    """The baseline contract, deployed beside ours, as a web3 contract."""
    built = _compiled()
    creation = Call(None, from_hex(built["evm"]["bytecode"]["object"]), "deploy the baseline")
    [receipt] = community.sender.send(community.home.key("operator"), [creation])
    address = Web3.to_checksum_address(receipt["contractAddress"])
    return Web3(HTTPProvider(community.node.url)).eth.contract(address, abi=built["abi"])


def naive_call(ledger: Any, function: str, *arguments: object) -> Call:
    return Call(ledger.address, from_hex(ledger.encode_abi(function, arguments)), function)


def naive_address(number: int) -> str:
    """An address for a party of a line."""
    return Web3.to_checksum_address(Web3.keccak(text=str(number))[:20])


@cache
def _compiled() -> Any:
    from scripts.tools.artifacts import compile_contracts

    return compile_contracts(Path(__file__).parent / "baselines")["NaiveLedger"]
