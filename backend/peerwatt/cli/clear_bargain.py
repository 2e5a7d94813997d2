"""`peerwatt clear bargain`."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.options import AsJson
from peerwatt.cli.output import print_json, print_summary, print_table
from peerwatt.core.errors import InputError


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
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Run ADMM's agents in so many processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run them on this Dask scheduler.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Schedule batteries and flexible demand together, and share the gain by bargaining."""
    from dataclasses import replace

    from peerwatt.core.units import MICRO, parse_charge
    from peerwatt.markets.bargain import clear
    from peerwatt.markets.scenario import parse_scenario
    from peerwatt.meters.json_file import read_json
    from peerwatt.study.workers import spread

    if workers is None and scheduler is None:
        workers = 1  # an agent's step is usually quicker than sending it anywhere
    elif solver is Solver.CENTRAL:
        raise InputError("--workers and --scheduler run ADMM's agents; add --solver admm")
    local = None if local_fee is None else parse_charge(local_fee, "--local-fee")
    grid = None if grid_fee is None else parse_charge(grid_fee, "--grid-fee")
    data = read_json(file)
    with _naming(file):
        scenario = parse_scenario(data)
    if tariff := scenario.tariff:
        local = tariff.local_fee if local is None else local
        grid = tariff.grid_fee if grid is None else grid
        scenario = replace(scenario, tariff=replace(tariff, local_fee=local, grid_fee=grid))
    with spread(len(scenario.members), workers, scheduler) as mapper, _naming(file):
        clearing = clear(scenario, solver=solver.value, weights=weights.value, mapper=mapper)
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


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
