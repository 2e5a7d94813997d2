"""`peerwatt clear retailer`, `retailer scenarios` and `retailer tradeoff`."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peerwatt.cli.options import AsJson
from peerwatt.cli.output import print_json, print_summary, print_table, progress, warn

if TYPE_CHECKING:
    from peerwatt.markets.scenario import Scenario


class Neighbours(StrEnum):
    AUTO = "auto"
    ALL = "all"


class Pricing(StrEnum):
    FIXED = "fixed"
    TIME_OF_USE = "time-of-use"
    REAL_TIME = "real-time"


_File = Annotated[Path, typer.Argument(help="A scenario with a retailer section, in JSON.")]
_Neighbours = Annotated[
    Neighbours, typer.Option(help="Choose service areas by position, or let everyone trade.")
]
_Weight = Annotated[
    float, typer.Option(min=0, max=1, help="The retailer's share of the objective.")
]
_Retail = Annotated[Pricing, typer.Option(help="How often the retail price may change.")]
_Peer = Annotated[Pricing, typer.Option(help="How often the peer price may change.")]

_OUTCOME = {"retailer_profit": "Profit", "prosumer_cost": "Prosumer cost"}
_ORIGINS = {
    "own_generation_kwh": "Own kWh",
    "own_battery_kwh": "Battery kWh",
    "peers_kwh": "Peer kWh",
    "resold_feed_in_kwh": "Resold kWh",
    "wholesale_kwh": "Wholesale kWh",
}


def retailer(
    file: _File,
    neighbours: _Neighbours = Neighbours.AUTO,
    weight: _Weight = 0.5,
    retail_pricing: _Retail = Pricing.REAL_TIME,
    peer_pricing: _Peer = Pricing.REAL_TIME,
    as_json: AsJson = False,
) -> None:
    """Choose service areas, then retail, feed-in and peer prices with all flows."""
    from peerwatt.markets.retailer import clear

    with _scenario(file, neighbours) as scenario:
        clearing = clear(
            scenario,
            neighbours=neighbours.value,
            weight=weight,
            retail_pricing=retail_pricing.value,
            peer_pricing=peer_pricing.value,
        )
    if as_json:
        print_json(clearing.summary() | clearing.detail)
        return
    prices, raised = clearing.detail["prices"], clearing.totals["raised_threshold_slots"]
    print_table(
        ["Slot", "Start", "Retail", "Peer", "Feed-in", "Threshold"],
        (
            [
                row,
                f"{scenario.calendar.start(scenario.span.first + row):%H:%M}",
                *(f"{prices[key][row]:.6f}" for key in ("retail", "peer", "feed_in")),
                "raised" if row in raised else "",
            ]
            for row in range(scenario.span.count)
        ),
    )
    print()
    summary = clearing.summary()
    totals = summary["totals"]
    totals |= {key: _percent(totals[key]) for key in ("gap", "areas_gap")}
    totals |= {f"demand from {key}": kwh for key, kwh in totals["energy_by_origin"].items()}
    print_summary(summary, as_json=False)


def scenarios(
    file: _File,
    neighbours: _Neighbours = Neighbours.AUTO,
    weight: _Weight = 0.5,
    as_json: AsJson = False,
) -> None:
    """Compare the nine combinations of fixed, time-of-use and real-time prices."""
    from peerwatt.core.errors import InputError
    from peerwatt.markets.retailer import clear

    rows: list[dict[str, Any]] = []
    with _scenario(file, neighbours) as scenario, progress() as report:
        for retail, peer in product(Pricing, repeat=2):
            report("Combinations", len(rows), len(Pricing) ** 2)
            row: dict[str, Any] = {"retail_pricing": retail.value, "peer_pricing": peer.value}
            try:
                row |= clear(
                    scenario,
                    neighbours=neighbours.value,
                    weight=weight,
                    retail_pricing=retail.value,
                    peer_pricing=peer.value,
                ).totals
            except InputError as error:
                row["error"] = str(error)
            rows.append(row)
        # The last combination allows every price that the others do.
        if "error" in rows[-1]:
            raise InputError(rows[-1]["error"])
    for row in rows:
        if "error" in row:
            warn(f"{row['retail_pricing']} retail, {row['peer_pricing']} peer: {row['error']}")
    _print_rows("scenarios", rows, {"retail_pricing": "Retail", "peer_pricing": "Peer"}, as_json)


def tradeoff(
    file: _File,
    steps: Annotated[
        int, typer.Option(min=1, max=100, help="Equal steps from weight 0 to weight 1.")
    ] = 10,
    neighbours: _Neighbours = Neighbours.AUTO,
    retail_pricing: _Retail = Pricing.REAL_TIME,
    peer_pricing: _Peer = Pricing.REAL_TIME,
    as_json: AsJson = False,
) -> None:
    """Trace the retailer's profit against the prosumers' cost, over --weight."""
    from peerwatt.markets import retailer as mechanism

    weights, rows = [step / steps for step in range(steps + 1)], []
    with _scenario(file, neighbours) as scenario, progress() as report:
        clearings = mechanism.tradeoff(
            scenario,
            weights,
            neighbours=neighbours.value,
            retail_pricing=retail_pricing.value,
            peer_pricing=peer_pricing.value,
        )
        for weight, clearing in zip(weights, clearings, strict=True):
            rows.append({"weight": weight, **clearing.totals})
            report("Weights", len(rows), len(weights))
    _print_rows("tradeoff", rows, {"weight": "Weight"}, as_json)


@contextmanager
def _scenario(file: Path, neighbours: Neighbours) -> Iterator["Scenario"]:
    """Reads the file, and names it in any error of the work on it."""
    from peerwatt.core.errors import InputError
    from peerwatt.markets.scenario import parse_scenario
    from peerwatt.meters.json_file import read_json

    data = read_json(file)
    try:
        scenario = parse_scenario(data)
        yield scenario
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    unplaced = [m.id for m in scenario.members if not (m.position_km or m.coordinates)]
    if unplaced and neighbours == Neighbours.AUTO:
        warn(f"member {unplaced[0]!r} has no position, so everyone counts as a neighbour")


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.2%}"


def _print_rows(
    name: str, rows: list[dict[str, Any]], leading: dict[str, str], as_json: bool
) -> None:
    if as_json:
        print_json({name: rows})
        return
    columns = leading | _OUTCOME | _ORIGINS | {"proven_optimal": "Proven", "gap": "Gap"}
    flat = [
        row | row.get("energy_by_origin", {}) | {"gap": _percent(row.get("gap"))} for row in rows
    ]
    print_table(list(columns.values()), ([row.get(key) for key in columns] for row in flat))
