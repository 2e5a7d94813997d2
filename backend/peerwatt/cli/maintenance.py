"""`backup`, `restore` and `reindex`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.options import AsJson
from peerwatt.cli.output import note, print_result, progress, warn

if TYPE_CHECKING:
    from peerwatt.oracle.backup import Manifest

_File = Annotated[Path, typer.Argument(metavar="FILE", help="The backup, a ZIP file.")]


@with_home
def backup(file: _File, as_json: AsJson = False, *, place: Place) -> None:
    """Save the settings, keys, database and devnet in one file. `serve` may keep running."""
    from peerwatt.oracle.backup import back_up

    _print(back_up(place.home(), file, warn), file, place, as_json)
    note("It holds the home's keys and the members' readings: keep it as safe as the home.")


@with_home
def restore(file: _File, as_json: AsJson = False, *, place: Place) -> None:
    """Make a home from a backup, in an empty folder. With --database-url, in PostgreSQL."""
    from peerwatt.oracle.restore import restore

    _print(restore(file, *place), file, place, as_json)


@with_home
def reindex(as_json: AsJson = False, *, place: Place) -> None:
    """Rebuild the index of members, rounds and trades from the chain."""
    from peerwatt.oracle.community import open_community

    with (
        progress() as report,
        open_community(place.home(), reindex=True, progress=report) as opened,
    ):
        records = opened.records
    print_result({"members": len(records.members), "rounds": len(records.rounds)}, as_json)


def _print(manifest: "Manifest", file: Path, place: Place, as_json: bool) -> None:
    from datetime import UTC, datetime

    facts = {
        "file": str(file),
        "home": str(place.path),
        "created": datetime.fromtimestamp(manifest.created_at, UTC).isoformat(),
        "members": manifest.rows["people"],
        "messages": manifest.rows["messages"],
        "transactions": manifest.rows["outbox"],
    }
    print_result(facts, as_json)
