"""What the operator watches: members, their meters and debts, and the oracle."""

import time

from eth_abi.abi import decode
from pydantic import BaseModel, Field

from peerwatt.chain.messages import Readings
from peerwatt.chain.node import ChainUnavailableError
from peerwatt.core.units import from_micro
from peerwatt.oracle.community import Community
from peerwatt.oracle.config import parse_duration
from peerwatt.oracle.funds import Funds
from peerwatt.oracle.roster import Member
from peerwatt.oracle.scheduler import HEARTBEAT
from peerwatt.store import documents, events, messages, outbox
from peerwatt.web.models import Members, MemberState

_BALANCES_IN_CALL = 500
_LOOK_BACK_SECONDS = 7 * 86_400


class RoundFailure(BaseModel):
    round: int
    start: str
    reason: str


class ChainState(BaseModel):
    index_lag: int = Field(description="Blocks that the index has yet to read.")
    tokens_held: float
    reserve: float
    free_reserve: float
    bond: float


class OracleState(BaseModel):
    heartbeat_age: float | None = Field(description="Seconds since the oracle last reported.")
    failures: list[RoundFailure]
    pending_transactions: int
    chain: ChainState | None = Field(description="Null while the node does not answer.")


def members(community: Community) -> Members:
    """A meter is silent once it is more than the grace time behind the newest reading of all."""
    community.index.refresh()
    calendar, roster = community.calendar, community.roster().members
    with community.database.read() as connection:
        window = _LOOK_BACK_SECONDS // calendar.slot_seconds
        heard = messages.last_slots(connection, Readings.type_name, window)
    newest = max(heard.values(), default=0)
    due = newest - parse_duration(community.home.config.schedule.grace) // calendar.slot_seconds

    def local(slot: int | None) -> str | None:
        return calendar.start(slot).isoformat() if slot else None

    states = [
        MemberState(
            **member.describe(calendar),
            balance=from_micro(balance),
            last_reading=local(heard.get(member.number)),
            silent=max(heard.get(member.number, 0), entry.joined) < due <= entry.left,
        )
        for member, balance in zip(roster, _balances(community, roster), strict=True)
        for entry in [member.registration]
    ]
    return Members(newest_reading=local(newest), members=states)


def oracle_state(community: Community) -> OracleState:
    with community.database.read() as connection:
        beat = documents.load(connection, HEARTBEAT) or {}
        pending, indexed = outbox.pending(connection), events.cursor(connection).block or 0
    try:
        lag = max(community.node.head().number - indexed, 0)
        chain = ChainState(index_lag=lag, **Funds(community).totals())
    except ChainUnavailableError:
        chain = None
    return OracleState(
        heartbeat_age=round(time.time() - beat["time"], 1) if beat else None,
        failures=[
            RoundFailure(round=int(at), start=community.calendar.start(at).isoformat(), reason=why)
            for at, why in beat.get("failures", {}).items()
        ],
        pending_transactions=len(pending),
        chain=chain,
    )


def _balances(community: Community, roster: list[Member]) -> list[int]:
    house, found = community.contracts.clearinghouse, []
    for first in range(0, len(roster), _BALANCES_IN_CALL):
        chosen = roster[first : first + _BALANCES_IN_CALL]
        calls = [house.call("balanceOf", member.number).data for member in chosen]
        found += [decode(["int256"], answer)[0] for answer in house.read("multicall", calls)]
    return found
