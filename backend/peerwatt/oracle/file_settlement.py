"""The main job on files: start what is missing, register, sign, clear and commit."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from peerwatt.chain.messages import Forecast, Message, Orders, Signed
from peerwatt.chain.terms import Terms
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.members import Source
from peerwatt.core.progress import Progress, silent, tracked
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MICRO, format_micro
from peerwatt.markets import bidding
from peerwatt.markets.assets import carry_over
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.oracle.agent import ImportCounts, import_readings
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community, open_community
from peerwatt.oracle.config import Config
from peerwatt.oracle.custody import forecast_of, order_sheets, profiles_of, sign_changes
from peerwatt.oracle.file_terms import FileTerms, with_absolute_paths
from peerwatt.oracle.home import Home
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.membership import register
from peerwatt.oracle.offers import Offer
from peerwatt.oracle.records import RoundRecord
from peerwatt.oracle.settlement_summary import settlement_summary
from peerwatt.oracle.settler import Settler
from peerwatt.oracle.sources import Files, Sources, Warn, read_sources, series_of

_REFUSALS_SHOWN = 10


@dataclass(frozen=True)
class Job:
    """`market` holds the settings that differ from the home's."""

    files: Files
    market: Mapping[str, object] = field(default_factory=dict)
    hints: Hints = NO_HINTS
    forecast_error: float = 0.0  # of the bids and forecasts that are made from readings
    seed: int = 0
    progress: Progress = silent
    warn: Warn = lambda _: None


def settle_files(
    job: Job, path: Path, rpc_url: str | None = None, database_url: str | None = None
) -> Json:
    """Settle files in a home, which is made for them if there is none. A repeat pays nothing."""
    sources = None
    if not Home.exists(path):
        flags, sources = (
            with_absolute_paths(job.market),
            read_sources(job.files, job.hints, None, {}, job.warn),
        )
        ids = [applicant.id for applicant in sources.applicants()]
        terms = FileTerms(sources, Config().market, flags, ids, path, job.hints)
        for span in sources.calendar.rounds(sources.span):
            terms.for_round(span)  # a wrong tariff must leave no home behind
        config = Config().on(sources.calendar).at(rpc_url, database_url)
        Home.create(path, config.changed(market=config.market.changed(**flags)))
    home = Home(path, rpc_url, database_url)
    with open_community(home, deploy_if_needed=True, progress=job.progress) as community:
        return settle_in(community, job, sources)


def settle_in(community: Community, job: Job, sources: Sources | None = None) -> Json:
    """Without files, this settles the readings that are stored and not yet billed."""
    if sources is None and (job.files.readings or job.files.orders):
        sources = _read(community, job)
    with community.turn():
        if sources:
            rounds = list(community.calendar.rounds(sources.span))
        elif rounds := _unbilled(community):
            sources = Sources(
                community.calendar, Span(rounds[0].first, rounds[-1].end - rounds[0].first)
            )
        else:
            return settlement_summary(community, Span(0, 0), 0)
        revisions = _Settlement(community, job, sources, rounds).run()
    return settlement_summary(community, sources.span, revisions)


def import_files(community: Community, job: Job, register_unknown: bool = False) -> ImportCounts:
    sources = _read(community, job)
    if sources.readings is None or sources.scenario:
        raise InputError("a scenario holds no readings; give it to `peerwatt settle`")
    with community.turn():
        if register_unknown:
            roster = community.roster()
            register(
                community, [a for a in sources.applicants() if a.id not in roster], job.progress
            )
        return import_readings(community, sources.readings, job.progress)


def _read(community: Community, job: Job) -> Sources:
    owners = community.roster().owners
    return read_sources(job.files, job.hints, community.calendar, owners, job.warn)


def _unbilled(community: Community) -> list[Span]:
    """The rounds that have ended, and have readings later than their delivery."""
    rounds, now = set(), time.time()
    for span, latest in Archive(community).arrivals().items():
        record = community.records.rounds.get(span.first)
        billed = record and record.delivery and record.delivery.cutoff >= latest
        if not billed and community.calendar.seconds(span.end) <= now:
            rounds.add(span)
    return sorted(rounds)


class _Settlement:
    def __init__(
        self, community: Community, job: Job, sources: Sources, rounds: list[Span]
    ) -> None:
        self._community = community
        self._job = job
        self._sources = sources
        self._settler = Settler(community)
        self._archive = Archive(community)
        self._intake = Intake(community, clock=None)
        self._rounds = rounds
        self._roster = community.roster()
        self._batteries: dict[str, Json] = {}

    def run(self) -> int:
        """Returns the number of revisions committed."""
        community, sources, progress = self._community, self._sources, self._job.progress
        before = self._revisions()
        applicants = sources.applicants()
        new = [applicant for applicant in applicants if applicant.id not in self._roster]
        offers = self._offers([*self._roster.ids, *(applicant.id for applicant in new)])
        for applicant in applicants:
            if applicant.source is Source.FOSSIL and applicant.id in self._roster:
                self._check_source(applicant.id)
        if new and len(self._roster):
            names = ", ".join(applicant.id for applicant in new[:5])
            self._job.warn(
                f"registering {len(new):,} new members: {names}{', ...' * (len(new) > 5)}"
            )

        register(community, new, progress)
        self._roster = community.roster()
        self._settler.publish(offers)
        if sources.scenario:
            self._plan_scenario()
        elif readings := sources.readings:
            self._intake.accept_all(self._sign_ahead(readings, span) for span in self._rounds)
        if sources.readings:
            self._import(sources.readings)
        for span in tracked(self._rounds, "Settling rounds", progress):
            self._settler.deliver(span.first)
        self._settler.release_due()
        return self._revisions() - before

    def _revisions(self) -> int:
        return sum(len(r.revisions) for r in self._community.records.rounds_in(self._sources.span))

    def _offers(self, ids: Sequence[str]) -> list[Offer]:
        """Terms that are published stay, unless flags say otherwise and nothing rests on them."""
        home, flags = self._community.home, with_absolute_paths(self._job.market)
        terms = FileTerms(self._sources, home.config.market, flags, ids, home.path, self._job.hints)
        offers = []
        for span in self._rounds:
            record = self._community.records.rounds.get(span.first)
            if record is None:
                offers.append(terms.for_round(span))
            elif (
                flags.keys() - {"mechanism"}
                or self._sources.scenario
                or flags.get("mechanism", record.terms.mechanism) != record.terms.mechanism
            ):
                offers += self._replacing(record, terms.for_round(span))
        return offers

    def _replacing(self, record: RoundRecord, offer: Offer) -> list[Offer]:
        if _agree(record.terms, offer.terms):
            return []
        signed_ahead = mechanism(record.terms.mechanism).signed_ahead
        if not record.revisions and not (
            signed_ahead and self._archive.submissions(record.span, signed_ahead).messages
        ):
            return [offer]
        tariff = record.terms.tariff
        raise InputError(
            f"the round of {self._community.calendar.start(record.span.first):%Y-%m-%d} stands "
            f"under other terms ({record.terms.mechanism}, first slot at "
            f"{format_micro(tariff.buy[0])} and {format_micro(tariff.sell[0])}), which cannot "
            "change; leave out the market's flags to correct its readings, or use another --home"
        )

    def _check_source(self, member_id: str) -> None:
        if self._roster[member_id].registration.source is not Source.FOSSIL:
            self._job.warn(f"{member_id!r} is registered as renewable, and the registry decides")

    def _import(self, readings: Readings) -> None:
        counts = import_readings(self._community, readings, self._job.progress)
        if counts.revised:
            self._job.warn(
                f"{counts.revised:,} readings differ from those stored, and replace them"
            )
        if counts.outside_membership:
            self._job.warn(f"{counts.outside_membership:,} readings lie outside a membership")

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

    def _plan_scenario(self) -> None:
        """Round by round, as each battery starts where the round before left it."""
        followed = []
        for span in tracked(self._rounds, "Planning rounds", self._job.progress):
            horizon = span.overlap(self._sources.span)
            record, profiles = self._community.records.rounds[span.first], self._profiles(horizon)
            drafts = self._forecasts(record, profiles, horizon.count)
            if record.plan is None:
                self._intake.accept_all(
                    [list(sign_changes(self._community, self._roster, span, drafts))]
                )
                self._settler.plan(span.first)
            else:
                self._check_planned(record, drafts)
            schedules = dict(self._schedules(self._community.records.rounds[span.first]))
            for name, schedule in schedules.items():
                if "battery" in profiles.get(name, {}):
                    self._batteries[name] = carry_over(profiles[name]["battery"], schedule)
            followed.append((horizon, schedules))
        if self._sources.readings is None:
            for horizon, schedules in followed:
                self._import(self._following(horizon, schedules))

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


def _agree(published: Terms, offered: Terms) -> bool:
    if mechanism(published.mechanism).signed_ahead is Forecast:
        # Its options hold the tariff that it started from, and it may have published another.
        return (published.mechanism, published.options_hash) == (
            offered.mechanism,
            offered.options_hash,
        )
    return published.arguments() == offered.arguments()
