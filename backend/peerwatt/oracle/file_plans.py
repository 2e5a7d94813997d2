"""The day-ahead half of settling files: orders and forecasts, signed for the members."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from peerwatt.chain.messages import Forecast, Message, Orders, Signed
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.members import Source
from peerwatt.core.progress import tracked
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MICRO, format_micro
from peerwatt.markets import bidding
from peerwatt.markets.assets import carry_over
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.custody import forecast_of, order_sheets, profiles_of, sign_changes
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.records import RoundRecord
from peerwatt.oracle.settler import Settler
from peerwatt.oracle.sources import Job, Sources, series_of

_REFUSALS_SHOWN = 10


class FilePlans:
    def __init__(self, community: Community, job: Job, sources: Sources) -> None:
        self._community = community
        self._job = job
        self._sources = sources
        self._archive = Archive(community)
        self._intake = Intake(community, clock=None)
        self._roster = community.roster()
        self._batteries: dict[str, Json] = {}

    def prepare(self, rounds: list[Span]) -> list[Readings]:
        """Store what the rounds' mechanisms need ahead. Returns what the meters then show."""
        readings = self._sources.readings
        if self._sources.scenario:
            followed = self._plan_scenario(rounds)
            return [readings] if readings else followed
        if readings is None:
            return []
        self._intake.accept_all(self._sign_ahead(readings, span) for span in rounds)
        return [readings]

    def _sign_ahead(self, readings: Readings, span: Span) -> list[Signed[Message]]:
        """The round's orders or forecasts: from the order file, or else made from the readings."""
        record = self._community.records.rounds[span.first]
        kind, book = mechanism(record.terms.mechanism).signed_ahead, self._sources.book
        if kind is None or (record.plan and book is None):
            return []
        foreseen = bidding.forecast(readings.window(span), self._job.forecast_error, self._job.seed)
        drafts: Sequence[Message]
        if kind is Forecast:
            drafts = self._forecasts(record, profiles_of(foreseen), span.count)
        else:
            drafts = self._orders(record, foreseen)
        changes = list(sign_changes(self._community, self._roster, span, drafts))
        if changes and record.plan:
            start = self._community.calendar.start(span.first)
            self._job.warn(f"orders for {start:%Y-%m-%d} are refused: its gate has closed")
            return []
        return changes

    def _orders(self, record: RoundRecord, foreseen: Readings) -> list[Orders]:
        span, tariff, book = record.span, record.terms.tariff, self._sources.book
        from_file = book is not None
        if book is None:
            sources = [self._roster[name].registration.source for name in foreseen.members]
            book = bidding.bids(
                foreseen, tariff, np.array(sources) == Source.FOSSIL, self._job.seed
            )
        book = book[(book.slot >= span.first) & (book.slot < span.end)]
        entries = [self._roster[name].registration for name in book.members]
        joined, left = np.array([(e.joined, e.left) for e in entries]).reshape(-1, 2)[book.member].T
        row = book.slot - span.first
        outside = (book.price < tariff.sell[row]) | (book.price > tariff.buy[row])
        for i in np.flatnonzero(outside)[:_REFUSALS_SHOWN]:
            self._job.warn(
                f"refused the order of {book.members[book.member[i]]!r} at "
                f"{format_micro(book.price[i])} for "
                f"{self._community.calendar.start(book.slot[i]):%Y-%m-%d %H:%M}: outside the band "
                f"from {format_micro(tariff.sell[row[i]])} to {format_micro(tariff.buy[row[i]])}"
            )
        if outside.sum() > _REFUSALS_SHOWN:
            self._job.warn(f"and {outside.sum() - _REFUSALS_SHOWN:,} more orders of that round")
        book = book[~outside & (joined <= book.slot) & (book.slot < left)]
        return order_sheets(book, self._roster, None if from_file else span)

    def _forecasts(self, record: RoundRecord, profiles: Json, slots: int) -> list[Forecast]:
        hours, members = (
            self._community.calendar.slot_hours,
            map(self._roster.__getitem__, profiles),
        )
        return [
            forecast_of(member.number, profiles[member.id], record.terms.tariff, slots, hours)
            for member in members
            if member.registration.membership.overlap(record.span) == record.span
        ]

    def _plan_scenario(self, rounds: list[Span]) -> list[Readings]:
        """Round by round, as each battery starts where the round before left it."""
        followed = []
        for span in tracked(rounds, "Planning rounds", self._job.progress):
            horizon = span.overlap(self._sources.span)
            record, profiles = self._community.records.rounds[span.first], self._profiles(horizon)
            drafts = self._forecasts(record, profiles, horizon.count)
            if record.plan is None:
                self._intake.accept_all(
                    [list(sign_changes(self._community, self._roster, span, drafts))]
                )
                Settler(self._community).plan(span.first)
            else:
                self._check_planned(record, drafts)
            schedules = dict(self._schedules(self._community.records.rounds[span.first]))
            for name, schedule in schedules.items():
                if "battery" in profiles.get(name, {}):
                    self._batteries[name] = carry_over(profiles[name]["battery"], schedule)
            followed.append(self._following(horizon, schedules))
        return followed

    def _check_planned(self, record: RoundRecord, drafts: Sequence[Forecast]) -> None:
        stored = {f.member: json.loads(f.profile) for f in self._archive.inputs(record).forecasts}
        if any(stored.get(draft.member) != json.loads(draft.profile) for draft in drafts):
            raise InputError(
                f"the round of {self._community.calendar.start(record.span.first):%Y-%m-%d} is "
                "planned from other forecasts, and its gate has closed; use another --home"
            )

    def _profiles(self, horizon: Span) -> Json:
        scenario, data = self._sources.scenario, self._sources.scenario_json
        assert scenario and data
        profiles = {}
        for name, entry in zip(scenario.ids, data["members"], strict=True):
            carried = {"battery": self._batteries[name]} if name in self._batteries else {}
            profiles[name] = series_of(entry, scenario, horizon) | carried
        return profiles

    def _schedules(self, record: RoundRecord) -> Iterator[tuple[str, Json]]:
        schedules = self._archive.report(record, record.plan).get("detail", {}).get("schedules", {})
        for member in self._roster:
            if str(member.number) in schedules:
                yield member.id, schedules[str(member.number)]

    def _following(self, horizon: Span, schedules: Json) -> Readings:
        """What meters show that keep to their schedules."""
        kwh = np.array([schedule["net_kwh"] for schedule in schedules.values()])
        net = np.rint(kwh.reshape(-1, horizon.count).T * MICRO).astype(np.int64)
        quality = np.full(net.shape, Quality.ACTUAL, np.uint8)
        energy = np.maximum(net, 0), np.maximum(-net, 0)
        return Readings(self._community.calendar, horizon, tuple(schedules), *energy, quality)
