"""Plays a cast against an oracle: members bid before each gate, and meters report after."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from peerwatt.chain import messages
from peerwatt.chain.messages import Forecast, Message, Order, Orders, Signed
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.markets import bidding
from peerwatt.markets.assets import carry_over
from peerwatt.oracle.custody import forecast_of, profiles_of
from peerwatt.simulation.cast import Cast
from peerwatt.simulation.client import Client, Refused
from peerwatt.simulation.member import SimulatedMember, following

log = logging.getLogger(__name__)

FORECAST_ERROR = 0.1

_SCHEDULED = ("bargain", "retailer")


class Player:
    """All messages have version 0, so they never replace what anyone else has signed.

    `counts` holds how many readings, orders and forecasts got a receipt, and how many did not.
    """

    def __init__(
        self, client: Client, cast: Cast, members: Sequence[SimulatedMember], period: Span
    ) -> None:
        self._client = client
        self._calendar = client.calendar
        self._cast = cast
        self._members = members
        self._period = period
        self.metered_until = period.first
        self.counts = Counter(readings=0, orders=0, forecasts=0, already_stored=0, refused=0)
        self._prepared: set[int] = set()
        self._delivering: Readings | None = None  # all of the round that is being metered
        self._batteries = {i: a["battery"] for i, a in cast.assets.items() if "battery" in a}
        self._aged_until = self._calendar.round_of(period.first).first
        self._complaints: set[str] = set()

    def bid(self, now: float) -> None:
        """Send orders or forecasts for each open round that has none of ours."""
        for terms in self._client.open_rounds():
            tariff = _tariff_of(terms)
            span = tariff.span
            if span.first in self._prepared or not span.overlap(self._period).count:
                continue
            foreseen = self._foreseen(span)
            drafts: Iterable[tuple[SimulatedMember, Message]]
            if terms["takes"] == Orders.type_name:
                drafts = self._orders(foreseen, tariff)
            elif self._age_batteries(span.first, now):
                drafts = self._forecasts(foreseen, tariff)
            else:
                return
            domain = self._client.domain
            self._send([d.signed(m.account, domain) for m, d in drafts if m.account])
            self._prepared.add(span.first)

    def meter(self, until: int) -> None:
        """Report the slots before `until` that are not yet reported."""
        due = Span(self.metered_until, until - self.metered_until).overlap(self._period)
        for round_ in self._calendar.rounds(due):
            if self._delivering is None or self._delivering.span != round_:
                self._delivering = self._delivered(round_)
            readings, span = self._delivering, round_.overlap(due)
            self._report([(m, sent) for m in self._members for sent in m.metered(readings, span)])
            self.metered_until = span.end

    def _foreseen(self, span: Span) -> Readings:
        played = self._cast.readings(span).window(span.overlap(self._period)).window(span)
        return bidding.forecast(played, FORECAST_ERROR, self._cast.seed)

    def _orders(self, foreseen: Readings, tariff: Tariff) -> list[tuple[SimulatedMember, Orders]]:
        fossil = np.array([member.fossil for member in self._members])
        book = bidding.bids(foreseen, tariff, fossil, self._cast.seed)
        sheets: dict[SimulatedMember, list[Order]] = defaultdict(list)
        columns = book.member, book.slot, book.is_sell, book.energy, book.price
        for who, slot, is_sell, energy, price in zip(*(c.tolist() for c in columns), strict=True):
            order = Order(slot=slot, side="sell" if is_sell else "buy", energy=energy, price=price)
            sheets[self._members[who]].append(order)
        first, count = tariff.span.first, tariff.span.count
        return [
            (m, Orders(member=m.number, first_slot=first, slot_count=count, version=0, orders=own))
            for m, own in sheets.items()
        ]

    def _forecasts(
        self, foreseen: Readings, tariff: Tariff
    ) -> Iterable[tuple[SimulatedMember, Forecast]]:
        profiles, hours = profiles_of(foreseen), self._calendar.slot_hours
        for member in self._members:
            if member.id in profiles:
                profile = profiles[member.id] | self._cast.assets.get(member.id, {})
                if member.id in self._batteries:
                    profile["battery"] = self._batteries[member.id]
                yield member, forecast_of(member.number, profile, tariff, tariff.span.count, hours)

    def _age_batteries(self, until: int, now: float) -> bool:
        """Take each battery through its schedules up to a slot. False while one is still due."""
        owners = [member for member in self._members if member.id in self._batteries]
        for span in self._calendar.rounds(Span(self._aged_until, until - self._aged_until)):
            schedules = self._schedules(span, owners)
            awaited = span.first in self._prepared and now < self._calendar.seconds(span.first)
            if owners and awaited and not schedules:
                return False
            for member, schedule in schedules:
                self._batteries[member.id] = carry_over(self._batteries[member.id], schedule)
            self._aged_until = span.end
        return True

    def _schedules(
        self, round_: Span, members: Sequence[SimulatedMember]
    ) -> list[tuple[SimulatedMember, Json]]:
        terms = self._client.terms(round_.first) if members else None
        if terms is None or terms["mechanism"] not in _SCHEDULED:
            return []
        return [
            (m, schedule)
            for m in members
            if m.account and (schedule := self._client.schedule(m.number, m.account, round_.first))
        ]

    def _delivered(self, round_: Span) -> Readings:
        actual = self._cast.readings(round_)
        followers = [member for member in self._members if member.id in self._cast.assets]
        if not (schedules := self._schedules(round_, followers)):
            return actual
        net, foreseen = actual.net, self._foreseen(round_)
        for member, schedule in schedules:
            net[:, member.column] = following(schedule, actual, foreseen, member.column)
        return replace(actual, imported=np.maximum(net, 0), exported=np.maximum(-net, 0))

    def _report(self, drafts: Sequence[tuple[SimulatedMember, messages.Readings]]) -> None:
        """A message is refused whole if an earlier run sent any of its slots: then send each."""
        domain = self._client.domain
        signed = [draft.signed(member.meter, domain) for member, draft in drafts]
        again: list[Signed[Message]] = []
        for (member, draft), refusal in zip(drafts, self._client.submit(signed), strict=True):
            if refusal and refusal.code == "replayed" and draft.slot_count > 1:
                again += [single.signed(member.meter, domain) for single in _slot_by_slot(draft)]
            else:
                self._count(draft, refusal)
        self._send(again)

    def _send(self, batch: Sequence[Signed[Message]]) -> None:
        for signed, refusal in zip(batch, self._client.submit(batch), strict=True):
            self._count(signed.message, refusal)

    def _count(self, message: Message, refusal: Refused | None) -> None:
        if isinstance(message, Orders):
            name, count = "orders", len(message.orders)
        elif isinstance(message, Forecast):
            name, count = "forecasts", 1
        else:
            name, count = "readings", message.slot_count
        if refusal and refusal.code != "replayed" and refusal.code not in self._complaints:
            self._complaints.add(refusal.code)
            log.warning("The oracle refused %s: %s", name, refusal.message)
        if refusal:
            name = "already_stored" if refusal.code == "replayed" else "refused"
        self.counts[name] += count


def _slot_by_slot(whole: messages.Readings) -> Iterable[messages.Readings]:
    for i, (taken, given) in enumerate(zip(whole.imports, whole.exports, strict=True)):
        own = {"first_slot": whole.first_slot + i, "imports": [taken], "exports": [given]}
        yield whole.model_copy(update=own | {"slot_count": 1})


def _tariff_of(terms: Json) -> Tariff:
    return Tariff(
        Span(terms["round"], terms["slots"]),
        np.array(terms["buy"], np.int64),
        np.array(terms["sell"], np.int64),
        carbon_tax=terms["carbon_tax"],
        local_fee=terms["local_fee"],
        grid_fee=terms["grid_fee"],
    )
