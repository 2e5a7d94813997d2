"""Takes in signed messages. Meters, members and files all come this way."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from peerwatt.chain.keys import recover
from peerwatt.chain.messages import Accepted, Forecast, Message, Orders, Readings, Signed
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.units import format_micro
from peerwatt.markets.scenario import parse_household
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.config import parse_duration
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.records import METERING_AGENT, Records, Registration, RoundRecord
from peerwatt.store import messages
from peerwatt.store.database import draw_times
from peerwatt.store.messages import Stored

MAX_ORDERS_IN_SLOT = 50

_CLOCK_SKEW_SECONDS = 60


class Refusal(InputError):
    """Why a message was not stored. `code` is for programs."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


Outcome = Accepted[Message] | Refusal


class _Authentic(NamedTuple):
    message: Message
    signature: bytes
    digest: bytes
    signer: str  # meter, agent or account


class Intake:
    """`clock` is the market's time. Without one, as for files, no message is early or late."""

    def __init__(self, community: Community, clock: Callable[[], float] | None = time.time) -> None:
        self._community = community
        self._calendar = community.calendar
        self._clock = clock
        self._gate = parse_duration(community.home.config.schedule.gate)

    def accept(self, batch: Sequence[Signed[Message]]) -> list[Outcome]:
        """Store each message that is in order. They are on disk when this returns."""
        checked = self._authenticate_all(batch)
        if all(isinstance(item, Refusal) for item in checked):
            return [item for item in checked if isinstance(item, Refusal)]
        with self._community.database.write() as connection:
            return self._store(connection, checked)

    def accept_all(self, batches: Iterable[Sequence[Signed[Message]]]) -> None:
        """Store every message or, raising the first refusal, none."""
        with self._community.database.write() as connection:
            for batch in batches:
                for outcome in self._store(connection, self._authenticate_all(batch)):
                    if isinstance(outcome, Refusal):
                        raise outcome

    def gate_of(self, round_: Span) -> int:
        """The Unix time at which a round stops taking orders and forecasts."""
        return self._calendar.seconds(round_.first) - self._gate

    def _authenticate_all(self, batch: Sequence[Signed[Message]]) -> list[_Authentic | Refusal]:
        records = self._community.index.refresh()
        checked: list[_Authentic | Refusal] = []
        for signed in batch:
            try:
                checked.append(self._authenticate(signed, records))
            except Refusal as refusal:
                checked.append(refusal)
        return checked

    def _authenticate(self, signed: Signed[Message], records: Records) -> _Authentic:
        message = signed.message
        member = records.member(message.member)
        if member is None:
            raise Refusal("unknown_member", f"no member has the id {message.member}")
        digest = message.digest(self._community.domain)
        signature = bytes.fromhex(signed.signature[2:])
        address = recover(digest, signature)
        if type(message) is not Readings:
            signer = "account" if address == member.account else None
        elif address == records.key_of(member.number):
            signer = "meter"
        else:
            signer = "agent" if address == records.key_of(METERING_AGENT) else None
        if signer is None:
            whose = "meter" if isinstance(message, Readings) else "account"
            raise Refusal(
                "wrong_signature",
                f"not signed by the {whose} of member {member.number} for this chain and contract",
            )
        return _Authentic(message, signature, digest, signer)

    def _store(
        self, connection: sa.Connection, checked: list[_Authentic | Refusal]
    ) -> list[Outcome]:
        """Runs under the write lock, so no round takes its cutoff between a check and its row."""
        sent = [item.message for item in checked if isinstance(item, _Authentic)]
        stored = _Stored(_neighbours(connection, sent))
        records = self._community.records
        rows: list[Stored] = []
        received_at = draw_times(connection, max(len(sent), 1))
        outcomes: list[Outcome] = []
        for item in checked:
            if isinstance(item, Refusal):
                outcomes.append(item)
                continue
            message, digest = item.message, item.digest
            if (row := stored.by_digest.get(digest)) is None:
                try:
                    self._check(message, records)
                    row = _row(item, received_at + len(rows))
                    stored.replace_with(row)
                except Refusal as refusal:
                    outcomes.append(refusal)
                    continue
                rows.append(row)
            outcomes.append(Accepted(message, row.signature, digest, row.received_at))
        messages.add(connection, rows)
        return outcomes

    def _check(self, message: Message, records: Records) -> None:
        member = records.member(message.member)
        end = message.first_slot + message.slot_count
        if member is None or not (member.joined < end and message.first_slot < member.left):
            raise Refusal("not_a_member", f"{message.member} is no member in these slots")
        if isinstance(message, Orders):
            self._check_orders(message, member, self._open_round(message, records))
        elif isinstance(message, Forecast):
            self._check_forecast(message, member, self._open_round(message, records))
        elif self._clock and self._calendar.seconds(end) > self._clock() + _CLOCK_SKEW_SECONDS:
            ends = self._calendar.start(end).isoformat()
            raise Refusal("too_early", f"the last of these slots does not end until {ends}")

    def _open_round(self, message: Message, records: Records) -> RoundRecord:
        span = self._calendar.round_of(message.first_slot)
        name = f"the round of {self._calendar.start(span.first):%Y-%m-%d %H:%M}"
        record = records.rounds.get(span.first)
        if record is None or mechanism(record.terms.mechanism).signed_ahead is not type(message):
            raise Refusal("no_market", f"{name} is not open for {message.type_name.lower()}")
        if message.span.end > span.end:
            raise Refusal("invalid", f"the slots run past the end of {name}; send one for each")
        if record.revisions or (self._clock and self._clock() >= self.gate_of(span)):
            raise Refusal("gate_closed", f"the gate of {name} has closed")
        return record

    def _check_orders(self, sheet: Orders, member: Registration, record: RoundRecord) -> None:
        tariff = record.terms.tariff
        for order in sheet.orders:
            row = order.slot - tariff.span.first
            if not member.joined <= order.slot < member.left:
                raise Refusal("not_a_member", f"{member.number} is no member in slot {order.slot}")
            if not tariff.sell[row] <= order.price <= tariff.buy[row]:
                price, low, high = map(
                    format_micro, (order.price, tariff.sell[row], tariff.buy[row])
                )
                start = self._calendar.start(order.slot)
                raise Refusal(
                    "outside_band",
                    f"the price {price} for {start:%Y-%m-%d %H:%M} is not from {low} to {high}",
                )
        if max(Counter(o.slot for o in sheet.orders).values(), default=0) > MAX_ORDERS_IN_SLOT:
            raise Refusal("invalid", f"a member may have {MAX_ORDERS_IN_SLOT} orders in a slot")

    def _check_forecast(self, sent: Forecast, member: Registration, record: RoundRecord) -> None:
        span = record.span
        if sent.span != span:
            raise Refusal(
                "invalid", f"a forecast covers a round: {span.count} slots from {span.first}"
            )
        if member.membership.overlap(span) != span:
            raise Refusal("not_a_member", f"{member.number} is no member for all of the round")
        _, slots = Archive(self._community).options(record.terms)["horizon"]
        hours = self._calendar.slot_hours
        try:
            profile = json.loads(sent.profile) | {"id": str(member.number)}
            reach = parse_household(profile, slots, hours).reach(hours)
        except (ValueError, TypeError, RecursionError):
            raise Refusal("invalid", "the profile is not a JSON object") from None
        except InputError as error:
            raise Refusal("invalid", str(error)) from None
        if sent.energy_cap < reach:
            raise Refusal("invalid", f"this profile needs an energyCap of at least {reach}")


class _Stored:
    """The stored messages near a batch, and which of them counts in each slot."""

    def __init__(self, rows: Iterable[Stored]) -> None:
        self.by_digest: dict[bytes, Stored] = {}
        self._in_force: dict[tuple[str, int], dict[int, Stored]] = {}
        for row in rows:
            self._add(row)

    def replace_with(self, row: Stored) -> None:
        if slots := self._in_force.get((row.type, row.member)):
            for rival in filter(None, map(slots.get, range(row.first_slot, row.end_slot))):
                if rival.version >= row.version:
                    raise Refusal(
                        "replayed",
                        f"version {rival.version} is stored for these slots; "
                        "only a higher version can replace it",
                    )
                if (rival.signer, row.signer) == ("agent", "meter"):
                    raise Refusal("replayed", "the metering agent has signed for these slots")
        self._add(row)

    def _add(self, row: Stored) -> None:
        self.by_digest[row.digest] = row
        slots = self._in_force.setdefault((row.type, row.member), {})
        slots.update(dict.fromkeys(range(row.first_slot, row.end_slot), row))


def _neighbours(connection: sa.Connection, sent: Sequence[Message]) -> list[Stored]:
    if not sent:
        return []
    first = min(message.first_slot for message in sent)
    end = max(message.first_slot + message.slot_count for message in sent)
    types, members = {m.type_name for m in sent}, {m.member for m in sent}
    return messages.touching(connection, Span(first, end - first), types, members)


def _row(item: _Authentic, received_at: int) -> Stored:
    message, signature, digest, signer = item
    member, first, count, version = message.header
    body = message.model_dump_json(by_alias=True)
    return Stored(
        received_at,
        message.type_name,
        member,
        first,
        first + count,
        version,
        signer,
        digest,
        signature,
        body,
    )
