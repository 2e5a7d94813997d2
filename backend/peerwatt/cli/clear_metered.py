"""`clear sdr` and `clear sharing`: meter files, cleared without a chain."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.file_options import with_hints
from peerwatt.cli.options import AsJson, Buy, GridFee, LocalFee, MeterFiles, Sell
from peerwatt.cli.output import print_facts, print_json, print_summary, print_table, warn
from peerwatt.core.units import parse_charge

if TYPE_CHECKING:
    from peerwatt.core.clearing import Json
    from peerwatt.core.readings import Readings
    from peerwatt.core.tariff import Tariff
    from peerwatt.meters.hints import Hints


class Buyers(StrEnum):
    ALL = "all"
    CONSUMERS = "consumers"


class Key(StrEnum):
    DYNAMIC = "dynamic"
    STATIC = "static"
    REDISTRIBUTE = "redistribute"
    TABLE = "table"


@with_hints
def sdr(
    files: MeterFiles,
    buy: Buy,
    sell: Sell,
    buyers: Annotated[
        Buyers, typer.Option(help="Who may buy locally. Consumers never export or generate.")
    ] = Buyers.ALL,
    inconvenience: Annotated[
        float | None,
        typer.Option(
            metavar="A", help="Also advise on shifting load, where moving x kWh costs A·x²."
        ),
    ] = None,
    local_fee: LocalFee = "0",
    grid_fee: GridFee = "0",
    as_json: AsJson = False,
    *,
    hints: "Hints",
) -> None:
    """Price each slot by the ratio of local supply to demand."""
    from peerwatt.markets.sdr import clear, consumers

    readings, tariff = _load(files, hints, (buy, sell, None), local_fee, grid_fee)
    may_buy = consumers(readings) if buyers is Buyers.CONSUMERS else None
    result = clear(readings, tariff, may_buy)
    if inconvenience is None:
        print_summary(result.summary(), as_json)
        return

    from peerwatt.markets.sdr_advice import advise

    advice = advise(readings, tariff, inconvenience, may_buy)
    if not advice.converged:
        warn(
            f"loads and prices still differ by {advice.residual:.2g} kWh, so the advice is "
            "approximate; a higher --inconvenience converges sooner"
        )
    report = advice.report(readings, result.lines)
    if as_json:
        print_json(result.summary() | {"advice": report})
    else:
        print_summary(result.summary(), as_json=False)
        _print_advice(report)


@with_hints
def sharing(
    files: MeterFiles,
    buy: Buy,
    sell: Sell,
    price: Annotated[str, typer.Option(help="The agreed local price, in the same forms.")],
    key: Annotated[Key, typer.Option(help="How local energy is split.")] = Key.DYNAMIC,
    shares: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Each member's share, fixed or for each slot."),
    ] = None,
    local_fee: LocalFee = "0",
    grid_fee: GridFee = "0",
    as_json: AsJson = False,
    *,
    hints: "Hints",
) -> None:
    """Split local energy by an allocation key, at one agreed price."""
    from peerwatt.markets.sharing import clear
    from peerwatt.meters.shares import read_shares

    readings, tariff = _load(files, hints, (buy, sell, price), local_fee, grid_fee)
    calendar, span = readings.calendar, readings.span
    table = read_shares(shares, calendar, hints).over(span, readings.members) if shares else None
    print_summary(clear(readings, tariff, key.value, table).summary(), as_json)


def _load(
    files: list[Path],
    hints: "Hints",
    prices: tuple[str, str, str | None],
    local_fee: str,
    grid_fee: str,
) -> tuple["Readings", "Tariff"]:
    from dataclasses import replace

    from peerwatt.meters.load import load_readings
    from peerwatt.meters.tariffs import read_prices, read_tariff

    on_local, on_grid = parse_charge(local_fee, "--local-fee"), parse_charge(grid_fee, "--grid-fee")
    loaded = load_readings(files, hints)
    for warning in loaded.warnings:
        warn(warning)
    (buy, sell, price), calendar, span = prices, loaded.readings.calendar, loaded.readings.span
    local = (
        None if price is None else read_prices(price, "local", calendar, hints).over(calendar, span)
    )
    tariff = read_tariff(buy, sell, calendar, span, hints)
    tariff = replace(tariff, local=local, local_fee=on_local, grid_fee=on_grid)
    for oddity in tariff.oddities():
        warn(oddity)
    return loaded.readings, tariff


def _print_advice(report: "Json") -> None:
    print("\nAdvice: if everyone shifted their load. The bills above follow the meters.\n")
    keys = ("shifted_kwh", "net_cost", "saving", "inconvenience_cost")
    print_table(
        ["Member", "Shifted kWh", "Cost", "Saving", "Inconvenience"],
        ([name, *(row[key] for key in keys)] for name, row in report["members"].items()),
    )
    print()
    print_table(
        ["Hour", "Metered load kWh", "Advised load kWh"],
        (
            [f"{row['hour']:02}:00", row["metered_kwh"], row["advised_kwh"]]
            for row in report["hours"]
        ),
    )
    print()
    print_facts({key: report[key] for key in ("shifted_kwh", "saving", "converged", "iterations")})
