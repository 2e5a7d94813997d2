"""`init` and `deploy`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.market_options import with_market
from peerwatt.cli.options import AsJson
from peerwatt.cli.output import note, print_result
from peerwatt.core.errors import InputError

_Text = str | None


@with_home
@with_market
def init(
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Such as Europe/Vienna.")] = "UTC",
    slot_minutes: Annotated[int, typer.Option(metavar="N", help="From 5 to 60.")] = 15,
    round_slots: Annotated[
        int | None, typer.Option(metavar="N", help="Slots in a round. Default: a local day.")
    ] = None,
    name: Annotated[_Text, typer.Option(help="Shown on statements and the dashboard.")] = None,
    currency: Annotated[_Text, typer.Option(help="Likewise, such as EUR.")] = None,
    gate: Annotated[_Text, typer.Option(help="Orders close this long before a round: 1h.")] = None,
    grace: Annotated[_Text, typer.Option(help="How long to wait for silent meters: 2h.")] = None,
    challenge_window: Annotated[
        _Text, typer.Option(help="How long a round can be challenged: 3d.")
    ] = None,
    challenge_reward: Annotated[
        _Text, typer.Option(help="What an upheld challenge earns from the bond: 10.")
    ] = None,
    token: Annotated[
        _Text, typer.Option(metavar="ADDRESS", help="An ERC-20. Default: a test token.")
    ] = None,
    confirmations: Annotated[
        int | None, typer.Option(metavar="N", help="Blocks to wait for, its own included: 1.")
    ] = None,
    operator_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The operator's key. Default: a new one.")
    ] = None,
    as_json: AsJson = False,
    *,
    market: dict[str, object],
    place: Place,
) -> None:
    """Make a community's home: its settings and keys."""
    from peerwatt.chain.keys import load_key, parse_address
    from peerwatt.core.calendar import Calendar
    from peerwatt.oracle.config import Config
    from peerwatt.oracle.file_terms import with_absolute_paths
    from peerwatt.oracle.home import Home
    from peerwatt.oracle.offers import Offers

    if Home.exists(place.path):
        raise InputError(f"{place.path} is a home already; edit its peerwatt.toml instead")
    config = Config().on(Calendar(slot_minutes, timezone, round_slots))
    config = config.changed(
        community=config.community.changed(name=name, currency=currency),
        market=config.market.changed(**with_absolute_paths(market)),
        schedule=config.schedule.changed(gate=gate, grace=grace),
        chain=config.chain.changed(
            token=token and parse_address(token, "the token"),
            confirmations=confirmations,
            challenge_window=challenge_window,
            challenge_reward=challenge_reward,
        ),
    ).at(place.rpc_url, place.database_url)
    config.chain.challenge_terms()
    Offers(config.market, config.calendar, ()).check()
    home = Home.create(place.path, config, load_key(operator_key) if operator_key else None)
    addresses = {role: home.key(role).address for role in ("operator", "oracle", "agent")}
    print_result({"home": str(home.path), **addresses}, as_json)
    if home.rpc_url:
        note("Next, give the operator and the oracle gas money, and run: peerwatt deploy")


@with_home
def deploy(
    attach: Annotated[
        _Text, typer.Option(metavar="ADDRESS", help="Use this clearinghouse; deploy nothing.")
    ] = None,
    first_block: Annotated[
        int, typer.Option(min=0, help="With --attach: a block from before it was deployed.")
    ] = 0,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Deploy the contracts, if they are not yet, and print their addresses."""
    from peerwatt.oracle import deployment
    from peerwatt.oracle.community import connect, open_community

    home = place.home()
    if attach and home.deployment:
        raise InputError(
            f"{home.path} has its contracts already, at {home.deployment.clearinghouse}"
        )
    if attach:
        with connect(home) as connection:
            deployment.attach(home, connection.node, attach, first_block)
    with open_community(home, deploy_if_needed=True) as community:
        print_result(asdict(community.contracts.deployment), as_json)
