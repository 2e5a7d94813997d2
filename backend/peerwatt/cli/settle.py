"""`settle` and `import`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.file_options import with_hints
from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.market_options import with_market
from peerwatt.cli.options import AsJson, MeterFiles
from peerwatt.cli.output import print_facts, print_json, print_summary, progress, warn

if TYPE_CHECKING:
    from peerwatt.meters.hints import Hints


@with_hints
@with_home
@with_market
def settle(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]",
            help="Meter files, a scenario (.json), or both. With none, what has been imported.",
        ),
    ] = None,
    orders: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="An order book. Without one, bids come from the readings."
        ),
    ] = None,
    forecast_error: Annotated[
        float, typer.Option(min=0, max=1, help="Of bids and forecasts made from the readings.")
    ] = 0.0,
    seed: Annotated[int, typer.Option(help="For those bids and forecasts.")] = 0,
    as_json: AsJson = False,
    *,
    market: dict[str, object],
    place: Place,
    hints: "Hints",
) -> None:
    """Bill from files, and record every trade and payment on the chain."""
    from peerwatt.oracle.file_settlement import settle_files
    from peerwatt.oracle.sources import Job

    with progress() as report:
        job = Job(files or (), orders, market, hints, forecast_error, seed, report, warn)
        summary = settle_files(job, *place)
    print_summary(summary, as_json)


@with_hints
@with_home
def import_(
    files: MeterFiles,
    register: Annotated[
        bool, typer.Option("--register", help="Make each unknown meter a member.")
    ] = False,
    as_json: AsJson = False,
    *,
    place: Place,
    hints: "Hints",
) -> None:
    """Sign and store the readings of meter files, all or nothing, for `serve` or `settle`."""
    from peerwatt.oracle.file_settlement import import_files
    from peerwatt.oracle.sources import Job

    with progress() as report, place.open() as community:
        job = Job(files, hints=hints, progress=report, warn=warn)
        counts = import_files(community, job, register)
    if as_json:
        print_json({"readings": asdict(counts)})
    else:
        print_facts({f"readings {name}": count for name, count in asdict(counts).items()})
