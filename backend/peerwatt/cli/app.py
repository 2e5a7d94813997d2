"""The `peerwatt` command."""

import logging
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated

import typer

from peerwatt import __version__
from peerwatt.core.errors import PeerwattError

# Each command is `module:function` in this package. Only the one that is called gets loaded.
_PANELS = {
    "Try and study": {
        "demo": "demo:demo",
        "simulate": "simulate:simulate",
        "inspect": "inspect:inspect",
        "clear sdr": "clear_metered:sdr",
        "clear sharing": "clear_metered:sharing",
        "clear auction": "clear_orders:auction",
        "clear pool": "clear_orders:pool",
        "clear bargain": "clear_bargain:bargain",
        "clear retailer": "clear_retailer:retailer",
        "retailer scenarios": "clear_retailer:scenarios",
        "retailer tradeoff": "clear_retailer:tradeoff",
        "compare": "compare:compare",
    },
    "Run a community": {
        "init": "setup:init",
        "deploy": "setup:deploy",
        "settle": "settle:settle",
        "import": "settle:import_",
        "statement": "statement:statement",
        "serve": "serve:serve",
        "backup": "maintenance:backup",
        "restore": "maintenance:restore",
        "reindex": "maintenance:reindex",
        "member add": "members:add",
        "member import": "members:import_",
        "member list": "members:list_",
        "member leave": "members:leave",
        "member meter-key": "members:meter_key",
        "sign": "members:sign",
        "link create": "links:create",
        "link list": "links:list_",
        "link revoke": "links:revoke",
        "round list": "rounds:list_",
        "round publish": "rounds:publish",
        "round correct": "rounds:correct",
        "round hold": "rounds:hold",
        "round void": "rounds:void",
        "round release": "rounds:release",
        "key new": "keys:new",
        "key export": "keys:export",
        "key replace": "keys:replace",
        "devnet run": "devnet:run",
        "devnet advance": "devnet:advance",
    },
    "Move money": {
        "balances": "money:balances",
        "deposit": "money:deposit",
        "withdraw": "money:withdraw",
        "reserve add": "money:reserve_add",
        "reserve withdraw": "money:reserve_withdraw",
        "bond add": "money:bond_add",
        "bond withdraw": "money:bond_withdraw",
        "carbon spend": "money:carbon_spend",
        "carbon list": "money:carbon_list",
    },
    "Check the bills": {
        "history": "history:history",
        "export": "audit:export",
        "audit": "audit:audit",
        "challenge": "audit:challenge",
    },
}
_GROUPS = {
    "member": "Register and list members, and let them leave.",
    "link": "Make and revoke links that sign in to the dashboard.",
    "round": "List, publish, correct and release rounds.",
    "key": "Make, export and replace keys.",
    "devnet": "Work with the home's own chain.",
    "reserve": "The operator's reserve, which backs debts.",
    "bond": "The oracle's bond, which pays challengers.",
    "carbon": "The carbon fund.",
    "clear": "Clear a market from a file, without a chain.",
    "retailer": "Explore a retailer's choice of tariffs.",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"peerwatt {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A local energy market: neighbours trade, contracts settle, anyone can check."""


def build(words: list[str]) -> typer.Typer:
    """The application, holding the commands that `words` can reach."""
    commands = [
        (name.split(), target, panel)
        for panel, entries in _PANELS.items()
        for name, target in entries.items()
    ]
    called = [c for c in commands if c[0] == words[: len(c[0])]]
    in_group = [c for c in commands if c[0][:1] == words[:1]]
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    groups: dict[str, typer.Typer] = {}
    for path, target, panel in called or in_group or commands:
        module, function = target.split(":")
        command = getattr(import_module(f"peerwatt.cli.{module}"), function)
        if len(path) == 1:
            app.command(path[0], rich_help_panel=panel)(command)
            continue
        if path[0] not in groups:
            groups[path[0]] = typer.Typer(no_args_is_help=True, help=_GROUPS[path[0]])
            app.add_typer(groups[path[0]], name=path[0], rich_help_panel=panel)
        groups[path[0]].command(path[1])(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    words = sys.argv[1:] if arguments is None else arguments
    logging.basicConfig(format="%(message)s")
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name must not crash an ASCII terminal
    try:
        build(words)(words, prog_name="peerwatt")
    except PeerwattError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(error.exit_code)
