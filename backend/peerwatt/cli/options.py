"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

PRICE_FORMS = "a number, times of day such as '00:00=0.2,07:00=0.3', or a file"

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
MeterFiles = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Meter files.")]
Buy = Annotated[str, typer.Option(help=f"The grid's price per kWh: {PRICE_FORMS}.")]
Sell = Annotated[str, typer.Option(help="The feed-in price per kWh, in the same forms.")]
CarbonTax = Annotated[str, typer.Option(help="Tax per kWh of fossil energy sold to peers.")]
LocalFee = Annotated[str, typer.Option(help="Network fee per kWh of peer energy (LUoS).")]
GridFee = Annotated[str, typer.Option(help="Network fee per kWh to or from the grid (DUoS).")]
From = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Local date or time to start at.")
]
To = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="Local date or time to stop before.")
]
MemberId = Annotated[str, typer.Argument(metavar="ID", help="The member.")]
KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The key to sign with. Default: the home's.")
]
