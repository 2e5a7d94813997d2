"""`round`: a round's life, step by step, for what `serve` and `settle` do not do themselves."""

from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.market_options import with_market
from peerwatt.cli.members import read_key
from peerwatt.cli.options import AsJson, From, KeyFile, To
from peerwatt.cli.output import print_result, print_rows
from peerwatt.core.errors import InputError

if TYPE_CHECKING:
    from peerwatt.oracle.community import Community

_Round = Annotated[str, typer.Argument(metavar="DATE", help="A local date or time in the round.")]
_COLUMNS = {"start": "Start", "mechanism": "Mechanism", "status": "Status", "revision": "Revision"}


@with_home
def list_(start: From = None, stop: To = None, as_json: AsJson = False, *, place: Place) -> None:
    """List the rounds that have terms. With --json, every revision too."""
    from peerwatt.oracle.history import History

    with place.open() as community:
        history = History(community, community.calendar.period(start, stop))
        print_rows("rounds", list(map(history.describe, history.rounds)), _COLUMNS, as_json)


@with_home
@with_market
def publish(
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="The first round.")],
    stop: Annotated[str, typer.Option("--to", metavar="TIME", help="Where to stop.")],
    as_json: AsJson = False,
    *,
    market: dict[str, object],
    place: Place,
) -> None:
    """Publish tariffs ahead, so that the operator's key need not stay on the server."""
    from peerwatt.oracle.file_terms import with_absolute_paths
    from peerwatt.oracle.offers import Offers
    from peerwatt.oracle.settler import Settler
    from peerwatt.oracle.terms_changes import changes_among

    with place.open() as community:
        home, calendar = community.home, community.calendar
        settings = home.config.market.changed(**with_absolute_paths(market))
        offers = Offers(settings, calendar, community.roster().ids, home.path)
        with community.turn():
            changes = changes_among(community, offers.for_period(calendar.period(start, stop)))
            Settler(community).publish(changes)
    print_result({"published": len(changes)}, as_json)


@with_home
def correct(round_: _Round, as_json: AsJson = False, *, place: Place) -> None:
    """Clear a round again from what is stored, and commit it if it differs or is held."""
    from peerwatt.oracle.settler import Settler

    with place.open() as community:
        first = _find(community, round_)
        Settler(community).correct(first, force=True)
        _print_round(community, first, as_json)


@with_home
def hold(round_: _Round, as_json: AsJson = False, *, place: Place) -> None:
    """Stop a round's money until it is corrected, as after a failed audit."""
    from peerwatt.oracle.settler import Settler

    with place.open() as community:
        first = _find(community, round_)
        Settler(community).hold(first)
        _print_round(community, first, as_json)


@with_home
def void(
    round_: _Round, key_file: KeyFile = None, as_json: AsJson = False, *, place: Place
) -> None:
    """Undo a held round, or a plan without delivery, that the oracle has abandoned."""
    from peerwatt.oracle.settler import Settler

    with place.open() as community:
        first = _find(community, round_)
        Settler(community).void(first, read_key(key_file) or community.home.key("operator"))
        _print_round(community, first, as_json)


@with_home
def release(key_file: KeyFile = None, as_json: AsJson = False, *, place: Place) -> None:
    """Make the money of rounds whose challenge window has passed withdrawable."""
    from peerwatt.oracle.settler import Settler

    with place.open() as community:
        released = Settler(community).release_due(read_key(key_file))
    print_result({"released": len(released)}, as_json)


def _find(community: "Community", text: str) -> int:
    span = community.calendar.round_of(community.calendar.parse_slot(text, "the round"))
    if span.first not in community.records.rounds:
        raise InputError(f"there is no round at {text}; see: peerwatt round list")
    return span.first


def _print_round(community: "Community", first: int, as_json: bool) -> None:
    from peerwatt.oracle.history import History

    record = community.records.rounds[first]
    print_result(History(community, record.span).describe(record), as_json)
