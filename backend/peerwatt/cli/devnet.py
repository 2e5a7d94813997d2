"""`devnet`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.options import AsJson
from peerwatt.cli.output import note, print_result
from peerwatt.cli.serve import wait_for_signal
from peerwatt.core.errors import InputError

if TYPE_CHECKING:
    from peerwatt.oracle.community import Community


@with_home
def run(*, place: Place) -> None:
    """Keep the home's devnet running, for web3 scripts and wallets, and print where it is."""
    with _own_devnet(place) as community:
        address = community.contracts.clearinghouse.address
        print_result({"url": community.node.url, "clearinghouse": address}, as_json=False)
        print(end="", flush=True)
        note("Press Ctrl-C to stop.")
        wait_for_signal()


@with_home
def advance(
    duration: Annotated[str, typer.Argument(help="Such as 3d or 12h.")],
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Move the devnet's clock on for good, to let a challenge window pass."""
    from datetime import datetime

    from peerwatt.oracle.config import parse_duration

    seconds = parse_duration(duration)
    with _own_devnet(place) as community, community.turn():
        community.node.request("evm_increaseTime", seconds)
        community.node.request("evm_mine")
        now = datetime.fromtimestamp(community.chain_time(), community.calendar.tz)
    print_result({"time": now.isoformat()}, as_json)


@contextmanager
def _own_devnet(place: Place) -> Iterator["Community"]:
    if place.home().rpc_url:
        raise InputError(f"{place.path} uses a chain elsewhere, and has no devnet")
    with place.open() as community:
        yield community
