"""The main job on files: start what is missing, register, sign, clear and commit."""

import time
from collections.abc import Sequence
from pathlib import Path

from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.members import Applicant
from peerwatt.core.progress import tracked
from peerwatt.oracle.agent import ImportCounts, import_readings
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community, despite_reorganisations, open_community
from peerwatt.oracle.config import Config
from peerwatt.oracle.file_plans import FilePlans
from peerwatt.oracle.file_terms import FileTerms, with_absolute_paths
from peerwatt.oracle.home import Home
from peerwatt.oracle.membership import register
from peerwatt.oracle.offers import Offer
from peerwatt.oracle.roster import Roster
from peerwatt.oracle.settlement_summary import settlement_summary
from peerwatt.oracle.settler import Settler
from peerwatt.oracle.sources import Job, Sources, read_sources
from peerwatt.oracle.terms_changes import changes_among


def settle_files(
    job: Job, path: Path, rpc_url: str | None = None, database_url: str | None = None
) -> Json:
    """Settle files in a home, which is made for them if there is none. A repeat pays nothing."""
    sources = None
    if not Home.exists(path):
        flags, sources = with_absolute_paths(job.market), read_sources(job, None, {})
        ids = [applicant.id for applicant in sources.applicants()]
        terms = FileTerms(sources, Config().market, flags, ids, path, job.hints)
        # A wrong tariff must leave no home behind.
        terms.oddities()
        for span in sources.calendar.rounds(sources.span):
            terms.for_round(span)
        config = Config().on(sources.calendar)
        Home.create(path, config.changed(market=config.market.changed(**flags)))
    home = Home(path, rpc_url, database_url)
    with open_community(home, deploy_if_needed=True, progress=job.progress) as community:
        return despite_reorganisations(lambda: settle_in(community, job, sources))


def settle_in(community: Community, job: Job, sources: Sources | None = None) -> Json:
    """Without files, this settles the readings that are stored and not yet billed."""
    if sources is None and (job.files or job.orders):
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
        before = _revisions(community, sources.span)
        _settle(community, job, sources, rounds)
        revisions = _revisions(community, sources.span) - before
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
    return read_sources(job, community.calendar, owners)


def _unbilled(community: Community) -> list[Span]:
    """The rounds that have ended, and have readings later than their delivery."""
    rounds, now = set(), time.time()
    for span, latest in Archive(community).arrivals().items():
        record = community.records.rounds.get(span.first)
        billed = record and record.delivery and record.delivery.cutoff >= latest
        if not billed and community.calendar.seconds(span.end) <= now:
            rounds.add(span)
    return sorted(rounds)


def _settle(community: Community, job: Job, sources: Sources, rounds: list[Span]) -> None:
    roster, settler = community.roster(), Settler(community)
    new = _newcomers(job, sources.applicants(), roster)
    offers = _offers(community, job, sources, rounds, [*roster.ids, *(a.id for a in new)])

    register(community, new, job.progress)
    settler.publish(offers)
    for readings in FilePlans(community, job, sources).prepare(rounds):
        counts = import_readings(community, readings, job.progress)
        if counts.revised:
            job.warn(f"{counts.revised:,} readings differ from those stored, and replace them")
        if counts.outside_membership:
            job.warn(f"{counts.outside_membership:,} readings lie outside a membership")
    for span in tracked(rounds, "Settling rounds", job.progress):
        settler.deliver(span.first)
    settler.release_due()


def _newcomers(job: Job, applicants: list[Applicant], roster: Roster) -> list[Applicant]:
    new = []
    for applicant in applicants:
        if (member := roster.get(applicant.id)) is None:
            new.append(applicant)
        elif applicant.source > member.registration.source:
            job.warn(f"{applicant.id!r} is registered as renewable, and the registry decides")
    if new and len(roster):
        names = ", ".join(applicant.id for applicant in new[:5]) + ", ..." * (len(new) > 5)
        job.warn(f"registering {len(new):,} new members: {names}")
    return new


def _offers(
    community: Community, job: Job, sources: Sources, rounds: list[Span], ids: Sequence[str]
) -> list[Offer]:
    """Published terms are compared only with what the job itself says, not with the settings."""
    home, flags = community.home, with_absolute_paths(job.market)
    terms = FileTerms(sources, home.config.market, flags, ids, home.path, job.hints)
    for oddity in terms.oddities():
        job.warn(oddity)

    def is_open(span: Span) -> bool:
        record = community.records.rounds.get(span.first)
        if record is None or sources.scenario:
            return True
        return flags not in ({}, {"mechanism": record.terms.mechanism})

    return changes_among(community, map(terms.for_round, filter(is_open, rounds)))


def _revisions(community: Community, period: Span) -> int:
    return sum(len(record.revisions) for record in community.records.rounds_in(period))
