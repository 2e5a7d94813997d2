"""`peerwatt compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peerwatt.cli.file_options import with_hints
from peerwatt.cli.flag_groups import Flag, flag_group
from peerwatt.cli.options import AsJson, Buy, From, MeterFiles, Sell, To
from peerwatt.cli.output import note, print_json, print_table, progress, warn
from peerwatt.core.errors import InputError

if TYPE_CHECKING:
    from peerwatt.meters.hints import Hints

_ASSUMPTIONS = {
    "battery_kwh": Flag(float, "KWH", "Add a battery for each member who generates."),
    "battery_kw": Flag(float, "KW", "Its power. Default: full in two hours."),
    "battery_efficiency": Flag(float, "SHARE", "Each way. Default: 0.95."),
    "wear_cost": Flag(float, "PRICE", "Per kWh in or out. Default: a tenth of the mean --buy."),
    "shift": Flag(float, "SHARE", "Of each slot's load that may move within the day, up to 0.5."),
    "discomfort": Flag(float, "PRICE", "Of shifting. Default: a tenth of the mean --buy."),
    "forecast_error": Flag(float, "SHARE", "Of all plans and bids: 0.1 is 10 %. Default: 0."),
    "seed": Flag(int, "N", "Of the forecasts and bids. Default: 0."),
    "bid_margin": Flag(float, "SHARE", "The most of the band that bids keep back. Default: 0.7."),
    "sharing_price": Flag(str, "PRICE", "Default: the middle of --buy and --sell."),
    "sharing_key": Flag(str, "KEY", "dynamic (default), static or redistribute."),
    "bargain_weights": Flag(str, "HOW", "equal (default) gains, or by energy traded."),
    "wholesale_price": Flag(str, "PRICE", "What the retailer pays upstream. Default: --buy."),
    "retailer_weight": Flag(float, "SHARE", "Of its profit against prosumers' cost. Default: 0.5."),
    "local_fee": Flag(float, "PRICE", "Network fee per kWh of peer energy (LUoS)."),
    "grid_fee": Flag(float, "PRICE", "Network fee per kWh to or from the grid (DUoS)."),
    "carbon_tax": Flag(float, "PRICE", "Per kWh of fossil energy sold in the auction or pool."),
    "grid_co2": Flag(float, "KG", "Per kWh from the grid. Default: 0.4."),
    "fossil_co2": Flag(float, "KG", "Per kWh that fossil members generate. Default: 0.7."),
}


@flag_group("assumptions", "Assumptions", _ASSUMPTIONS, dict)
@with_hints
def compare(
    files: MeterFiles,
    buy: Buy,
    sell: Sell,
    mechanism: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only these: grid, sdr, sharing, auction, pool, bargain, retailer. Repeatable.",
        ),
    ] = None,
    start: From = None,
    stop: To = None,
    assets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Single members' assets, in JSON.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FLAG=A,B", help="One run for each value: battery-kwh=0,5,10. Repeatable."
        ),
    ] = None,
    separate: Annotated[
        bool, typer.Option("--separate", help="Take each file as a community of its own.")
    ] = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a report with charts.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    as_json: AsJson = False,
    *,
    assumptions: dict[str, object],
    hints: "Hints",
) -> None:
    """Bill the same readings with the grid alone and under every mechanism."""
    from peerwatt.study.assumptions import Assumptions
    from peerwatt.study.comparison import Study, run
    from peerwatt.study.report import check_target, write_report

    assumed = Assumptions.of({"buy": buy, "sell": sell, **assumptions})
    sweep = _sweep(vary or [])
    study = Study(files, assumed, mechanism or (), start, stop, assets, sweep, separate, hints)
    if html:
        check_target(html)
    with progress() as report:
        result = run(study, warn, report, workers, scheduler)
    (print_json if as_json else _print_result)(result)
    if html:
        write_report(result, html)
        note(f"Wrote {html}")


def _sweep(entries: list[str]) -> dict[str, list[str]]:
    sweep: dict[str, list[str]] = {}
    for entry in entries:
        name, _, text = entry.partition("=")
        values = [value.strip() for value in text.split(",")]
        if not all(values) or "=" in text:
            raise InputError(f"--vary is {entry!r}; expected a form such as battery-kwh=0,5,10")
        sweep.setdefault(name.strip().replace("_", "-"), []).extend(values)
    return sweep


def _print_result(result: dict[str, Any]) -> None:
    from peerwatt.study import wording

    runs = wording.runs(result)
    stated: dict[str, str] = {}
    for run in runs:
        if "runs" in result:
            print_table([wording.title(run, runs)], [])
        print(wording.scope(run), end="\n\n")
        mechanisms, columns = run["mechanisms"], wording.columns(run)
        print_table(
            ["Mechanism", *(column.heading for column in columns)],
            (
                [name, *(wording.figure(each["totals"], column.key) for column in columns)]
                for name, each in mechanisms.items()
            ),
        )
        print()
        if remarks := wording.remarks(run):
            print(*(f"{remark}." for remark in remarks), sep="\n", end="\n\n")
        if "runs" not in result:
            bills = ([name, *row.values()] for name, row in wording.bills(run).items())
            print_table(["Member's bill", *mechanisms], bills)
            print()
        assumed = wording.assumptions(run)
        if changed := [
            (topic, text) for topic, text in assumed.items() if stated.get(topic) != text
        ]:
            print_table(["Assumed", "(the rest as above)" if stated else ""], changed)
        stated = assumed
        if run is not runs[-1]:
            print()
