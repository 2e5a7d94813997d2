"""`peerwatt clear bargain`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.options import AsJson
from peerwatt.cli.output import print_json, print_summary, print_table


class Solver(StrEnum):
    CENTRAL = "central"
    ADMM = "admm"


class Weights(StrEnum):
    EQUAL = "equal"
    ENERGY = "energy"


def bargain(
    file: Annotated[Path, typer.Argument(help="A scenario, in JSON.")],
    solver: Annotated[
        Solver, typer.Option(help="One solver for all, or an agent for each member.")
    ] = Solver.CENTRAL,
    weights: Annotated[
        Weights, typer.Option(help="Share the gain equally, or by energy traded.")
    ] = Weights.EQUAL,
    local_fee: Annotated[
        str | None, typer.Option(help="Network fee per kWh of peer energy, in place of the file's.")
    ] = None,
    grid_fee: Annotated[
        str | None, typer.Option(help="Network fee per kWh of grid energy, in place of the file's.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Schedule batteries and flexible demand together, and share the gain by bargaining."""
    from dataclasses import replace

    from peerwatt.core.errors import InputError
    from peerwatt.core.units import MICRO
    from peerwatt.markets.bargain import clear
    from peerwatt.markets.scenario import parse_scenario
    from peerwatt.meters.json_file import read_json

    fees = _fee("--local-fee", local_fee), _fee("--grid-fee", grid_fee)
    data = read_json(file)
    try:
        scenario = parse_scenario(data)
        if tariff := scenario.tariff:
            local = tariff.local_fee if fees[0] is None else fees[0]
            grid = tariff.grid_fee if fees[1] is None else fees[1]
            scenario = replace(scenario, tariff=replace(tariff, local_fee=local, grid_fee=grid))
        clearing = clear(scenario, solver=solver.value, weights=weights.value)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    summary = clearing.summary()
    if as_json:
        if used := clearing.tariff:
            summary["tariff"] = {
                "buy": (used.buy / MICRO).tolist(),
                "sell": (used.sell / MICRO).tolist(),
            }
        print_json(summary | clearing.detail)
        return
    print_summary(summary, as_json=False)
    members = summary["members"]
    if transfers := [(name, *paid) for name in members for paid in members[name]["pays"].items()]:
        print()
        print_table(["Payer", "Payee", "Amount"], transfers)


def _fee(flag: str, text: str | None) -> int | None:
    from peerwatt.core.errors import InputError
    from peerwatt.core.units import MAX_PRICE, to_micro

    if text is None:
        return None
    if (fee := to_micro(text, flag, MAX_PRICE)) < 0:
        raise InputError(f"{flag} is {text}; expected 0 or more")
    return fee
