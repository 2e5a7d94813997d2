"""Which published terms may still be replaced."""

from collections.abc import Iterable

from peerwatt.chain.messages import Forecast
from peerwatt.chain.terms import Terms
from peerwatt.core.errors import InputError
from peerwatt.core.units import format_micro
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.offers import Offer
from peerwatt.oracle.records import RoundRecord


def changes_among(community: Community, offers: Iterable[Offer]) -> list[Offer]:
    """The offers that the chain lacks. Terms that a bill or a bid rests on cannot change."""
    changes = []
    for offer in offers:
        record = community.records.rounds.get(offer.terms.span.first)
        if record and _agree(record.terms, offer.terms):
            continue
        if record and _is_relied_on(community, record):
            tariff = record.terms.tariff
            raise InputError(
                f"the round of {community.calendar.start(record.span.first):%Y-%m-%d} stands "
                f"under other terms ({record.terms.mechanism}, first slot at "
                f"{format_micro(tariff.buy[0])} and {format_micro(tariff.sell[0])}), which cannot "
                "change; leave out the market's flags to keep them, or use another --home"
            )
        changes.append(offer)
    return changes


def _is_relied_on(community: Community, record: RoundRecord) -> bool:
    kind = mechanism(record.terms.mechanism).signed_ahead
    return bool(
        record.revisions or (kind and Archive(community).submissions(record.span, kind).messages)
    )


def _agree(published: Terms, offered: Terms) -> bool:
    if mechanism(published.mechanism).signed_ahead is Forecast:
        # Its options hold the tariff that it started from, and it may have published another.
        same_options = published.options_hash == offered.options_hash
        return published.mechanism == offered.mechanism and same_options
    return published.arguments() == offered.arguments()
