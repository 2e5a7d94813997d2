"""`demo`."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peerwatt.cli.options import AsJson
from peerwatt.cli.output import note, print_json, print_table, progress

if TYPE_CHECKING:
    from peerwatt.meters.households import Traits
    from peerwatt.simulation.demo import Demo, SettledRound

_INTERRUPTED = 130


def demo(
    days: Annotated[int, typer.Option(min=1, help="Days to settle before the summary.")] = 7,
    no_serve: Annotated[bool, typer.Option("--no-serve", help="End after the summary.")] = False,
    mechanism: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="sdr (default), sharing, auction, pool, bargain or retailer."
        ),
    ] = None,
    members: Annotated[
        int | None, typer.Option(metavar="N", min=2, max=2_000, help="How many homes. Default: 10.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For other homes and weather. Default: 0.")
    ] = None,
    home: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the community here; the next run goes on from it."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65_535, help="Default: 8000, or else any that is free.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Watch a simulated community trade and settle on a local chain, then open its dashboard."""
    note("Starting a local chain, the contracts and the oracle.")
    from peerwatt.meters.households import traits
    from peerwatt.simulation.demo import demo_listener, running_demo
    from peerwatt.simulation.demo_home import demo_home
    from peerwatt.simulation.interruption import interruptible

    summary = None
    story = sys.stderr if as_json else sys.stdout
    with interruptible() as stop, ExitStack() as stack:
        listener = stack.enter_context(demo_listener(0 if no_serve else port))
        path = home or Path(stack.enter_context(TemporaryDirectory(prefix="peerwatt-demo-")))
        place, village = demo_home(path, mechanism=mechanism, members=members, seed=seed)
        with progress() as report:
            starting = running_demo(place, village, listener, stop, stop.checking(report))
            running = stack.enter_context(starting)
        with redirect_stdout(story):
            print(f"\n{village.describe()}\n")
            _print_rounds(running.play(days))
        summary, homes = running.summary(), traits(village.members, village.seed)
        if as_json:
            print_json(summary)
        else:
            _print_bills(summary, homes)
        sys.stdout.flush()
        if not no_serve:
            with redirect_stdout(story):
                _print_links(running, homes[:2])
                _print_rounds(running.play_on())
                print("The community has reached the present, so the demo ends.")
    if summary is None:
        raise typer.Exit(_INTERRUPTED)


def _print_rounds(rounds: Iterable["SettledRound"]) -> None:
    print("Day              Traded kWh  From grid kWh  Saved EUR  Transaction", flush=True)
    for start, totals, transaction in rounds:
        print(
            f"{start:%a %d %b %Y}  {totals['traded_kwh']:10,.1f}  "
            f"{totals['grid_import_kwh']:13,.1f}  {totals['saving']:9,.2f}  {transaction[:18]}...",
            flush=True,
        )


def _print_bills(summary: dict[str, Any], homes: list["Traits"]) -> None:
    totals, equipment = summary["totals"], {home.id: home.describe() for home in homes}
    rows = (
        [
            *(name, equipment.get(name), bill["bought_kwh"], bill["sold_kwh"]),
            *(bill["baseline_cost"], bill["net_cost"], bill["baseline_cost"] - bill["net_cost"]),
        ]
        for name, bill in summary["members"].items()
    )
    print()
    print_table(["Member", "Has", "Bought kWh", "Sold kWh", "Grid only", "Bill", "Saved"], rows)
    print(
        f"\nNeighbours traded {totals['traded_kwh']:,.0f} kWh and saved {totals['saving']:,.2f} "
        "EUR against the grid alone.\nA negative bill is money earned. "
        f"The chain holds all {totals['lines']:,} ledger lines."
    )
    if totals["carbon_tax"]:
        print(f"Fossil energy paid {totals['carbon_tax']:,.2f} EUR into the carbon fund.")
    if "retailer_profit" in totals:
        print(f"The retailer's planned profit was {totals['retailer_profit']:,.2f} EUR.")
    if "welfare" in totals:
        print("All gain the same from the plan, once fuel, battery wear and comfort are counted.")


def _print_links(running: "Demo", homes: list["Traits"]) -> None:
    from peerwatt.simulation.demo import SECONDS_A_DAY
    from peerwatt.web.links import create_link

    community, url = running.service.community, running.url
    links = {"Dashboard": f"{url}/", "Operator": create_link(community, None, url)}
    links |= {home.id: create_link(community, home.id, url) for home in homes}
    print()
    for name, link in links.items():
        print(f"{name:10} {link}")
    print(f"\nThe community plays on, a day every {SECONDS_A_DAY} seconds. Ctrl-C ends it.\n")
