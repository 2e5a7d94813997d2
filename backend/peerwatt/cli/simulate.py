"""`simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.file_options import with_hints
from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.options import AsJson
from peerwatt.cli.output import note, print_result, progress, warn

if TYPE_CHECKING:
    from peerwatt.meters.hints import Hints


@with_hints
@with_home
def simulate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]", help="Meter files to replay. With none, seeded households."
        ),
    ] = None,
    url: Annotated[str, typer.Option(help="Where `serve` runs.")] = "http://127.0.0.1:8000",
    members: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many households. Default: 10.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For households, bids and forecasts.")] = 0,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Local date or time to begin at; files are moved there. "
            "Default: the files' own, or --days before today.",
        ),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(min=1, max=36_500, help="Default: all of the files, or until Ctrl-C."),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(help="1 is real time, 3600 an hour a second. Default: the past at once."),
    ] = None,
    receipts: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Add each message and its receipt here, as JSON lines."),
    ] = None,
    as_json: AsJson = False,
    *,
    place: Place,
    hints: "Hints",
) -> None:
    """Play meters and members against a running `serve`. They are registered in its home."""
    from peerwatt.simulation.interruption import interruptible
    from peerwatt.simulation.session import Script, Session, connected

    script = Script(files or (), hints, members, seed, start, days, speed)
    home, session = place.home(), None
    with interruptible() as stop, connected(url, stop, receipts) as client, progress() as report:
        session = Session(script, home, client, warn, stop.checking(report))
        note(f"Playing {session.describe()}. Ctrl-C stops.")
        session.run(stop)
    if session:
        print_result(dict(session.player.counts), as_json)
