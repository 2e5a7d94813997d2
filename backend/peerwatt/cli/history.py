"""`history`."""

from typing import Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.options import AsJson, From, To
from peerwatt.cli.output import print_json, print_summary, print_table, progress


@with_home
def history(
    member: Annotated[str | None, typer.Option(metavar="ID", help="Only this member.")] = None,
    start: From = None,
    stop: To = None,
    trades: Annotated[
        bool, typer.Option("--trades", help="List single lines, each with its transaction.")
    ] = False,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Show settled results, read from the chain."""
    from peerwatt.core.units import format_micro, to_micro
    from peerwatt.oracle.community import open_community
    from peerwatt.oracle.history import History

    home = place.home()
    period = home.calendar.period(start, stop)
    with progress() as report, open_community(home, progress=report) as community:
        summary = History(community, period).summary(member, trades)
    if as_json:
        print_json(summary)
        return
    if trades:
        print_table(
            ["Start", "Kind", "Payer", "Payee", "kWh", "Amount", "Transaction"],
            (
                [
                    *(trade[key] for key in ("start", "kind", "payer", "payee")),
                    *(format_micro(to_micro(trade[key], key)) for key in ("kwh", "amount")),
                    trade["transaction"],
                ]
                for trade in summary["trades"]
            ),
        )
        print()
    print_summary(summary, as_json=False)
