"""`clear auction` and `clear pool`: an order book, cleared without a chain."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.file_options import with_hints
from peerwatt.cli.flag_groups import Command
from peerwatt.cli.options import AsJson, CarbonTax, GridFee, LocalFee
from peerwatt.cli.output import print_summary, warn

if TYPE_CHECKING:
    from peerwatt.core.clearing import Json
    from peerwatt.meters.hints import Hints
    from peerwatt.meters.orders import OrderFile

_MAX_WARNINGS = 20

OrderBookFile = Annotated[Path, typer.Argument(metavar="FILE", help="An order book.")]
Co2Factor = Annotated[
    float | None,
    typer.Option(metavar="KG", help="CO2 per kWh of fossil energy.", show_default="0.7"),
]


def _command(about: str, uniform: bool) -> Command:
    def command(
        file: OrderBookFile,
        carbon_tax: CarbonTax = "0",
        co2_factor: Co2Factor = None,
        local_fee: LocalFee = "0",
        grid_fee: GridFee = "0",
        as_json: AsJson = False,
        *,
        hints: "Hints",
    ) -> None:
        summary = _clear(file, hints, carbon_tax, co2_factor, local_fee, grid_fee, uniform)
        print_summary(summary, as_json)

    command.__doc__ = about
    return with_hints(command)


auction = _command("Trade the most energy, then for the most surplus. Buyers pay their bid.", False)
pool = _command("Trade for the most surplus, at one price in each slot.", True)


def _clear(
    file: Path,
    hints: "Hints",
    carbon_tax: str,
    co2_factor: float | None,
    local_fee: str,
    grid_fee: str,
    uniform: bool,
) -> "Json":
    from dataclasses import replace

    from peerwatt.core.calendar import Span
    from peerwatt.core.tariff import Tariff
    from peerwatt.core.units import parse_charge
    from peerwatt.markets.auction import CO2_PER_KWH, clear
    from peerwatt.markets.grid import with_fees
    from peerwatt.meters.orders import read_orders

    tax = parse_charge(carbon_tax, "--carbon-tax")
    fees = replace(
        Tariff.flat(Span(0, 0), 0, 0),
        local_fee=parse_charge(local_fee, "--local-fee"),
        grid_fee=parse_charge(grid_fee, "--grid-fee"),
    )
    orders = read_orders(file, hints=hints)
    for warning in orders.warnings:
        warn(warning)
    if not len(orders.book):
        warn(f"{file} holds no orders")
    elif tax and not orders.book.fossil.any():
        warn(f"--carbon-tax has no effect: {file} marks no seller as fossil in a source column")
    co2 = CO2_PER_KWH if co2_factor is None else co2_factor
    result = clear(orders.book, uniform=uniform, carbon_tax=tax, co2_per_kwh=co2)
    result = replace(result, lines=with_fees(result.lines, fees, len(result.members)))
    _place_in_file(result.detail, orders)
    refused = orders.refused + [
        f"{file}, row {order['row']}: {order['reason']}"
        for order in result.detail["orders"]
        if order["refused"]
    ]
    for message in refused[:_MAX_WARNINGS]:
        warn(f"order refused: {message}")
    if len(refused) > _MAX_WARNINGS:
        warn(f"{len(refused) - _MAX_WARNINGS:,} more orders were refused; --json lists them")
    return result.summary() | result.detail | {"refused": refused}


def _place_in_file(detail: "Json", orders: "OrderFile") -> None:
    """Give each order its row, and a time in place of each slot number."""
    for order, row in zip(detail["orders"], orders.rows.tolist(), strict=True):
        order["row"] = row
    slots = set(orders.book.slot.tolist()) if orders.timed else set()
    starts = {slot: orders.calendar.start(slot).isoformat() for slot in slots}
    for entry in detail["orders"] + detail["slots"]:
        entry["start"] = starts.get(entry.pop("slot"))
