"""Deploy a community's contracts from their source: `ape run deploy --help`."""

import json

import click
from ape import accounts, project
from ape.api import AccountAPI, ProviderAPI
from ape.cli import ConnectedProviderCommand

from peerwatt.chain.keys import parse_address
from peerwatt.core.calendar import Calendar
from peerwatt.core.errors import InputError
from peerwatt.core.units import to_micro

TEST_TOKEN_DECIMALS = 6


@click.command(cls=ConnectedProviderCommand)
@click.option("--account", help="The operator's ape alias. On a local chain, a test account.")
@click.option("--oracle", help="The oracle's address.  [default: the operator's]")
@click.option("--metering-agent", help="The metering agent's address.  [default: the operator's]")
@click.option("--token", help="The address of an ERC-20.  [default: a new test token]")
@click.option("--slot-minutes", default=15, show_default=True)
@click.option("--timezone", default="UTC", show_default=True)
@click.option(
    "--challenge-window",
    type=click.IntRange(60, 365 * 86_400),
    default=3 * 86_400,
    show_default=True,
    help="In seconds.",
)
@click.option("--challenge-reward", default="10", show_default=True, help="In whole tokens.")
def cli(
    provider: ProviderAPI,
    account: str | None,
    oracle: str | None,
    metering_agent: str | None,
    token: str | None,
    slot_minutes: int,
    timezone: str,
    challenge_window: int,
    challenge_reward: str,
) -> None:
    """Deploy the registry and the clearinghouse, and print the addresses as JSON."""
    try:
        operator = _operator(provider, account)
        oracle = parse_address(oracle or operator.address, "--oracle")
        agent = parse_address(metering_agent or operator.address, "--metering-agent")
        token = token and _existing_token(provider, token)
        calendar = Calendar(slot_minutes, timezone)
        if (reward := to_micro(challenge_reward, "--challenge-reward")) < 0:
            raise InputError(f"--challenge-reward is {challenge_reward}; expected zero or more")
    except InputError as error:
        raise click.UsageError(str(error)) from None

    def deploy(name: str, *arguments: object) -> str:
        return str(operator.deploy(project.get_contract(name), *arguments).address)

    first_block = provider.get_block("latest").number
    slots = (calendar.slot_seconds, calendar.offset, calendar.zone)
    registry = deploy("Registry", oracle, agent, *slots)
    token = token or deploy("TestToken", TEST_TOKEN_DECIMALS)
    clearinghouse = deploy("Clearinghouse", registry, token, challenge_window, reward)
    addresses = {
        "registry": registry,
        "clearinghouse": clearinghouse,
        "arbiter": project.get_contract("Clearinghouse").at(clearinghouse).arbiter(),
        "token": token,
    }
    where = {"chain_id": provider.chain_id, "first_block": first_block}
    click.echo(json.dumps(where | {name: a.lower() for name, a in addresses.items()}, indent=2))


def _operator(provider: ProviderAPI, alias: str | None) -> AccountAPI:
    if alias is None:
        if not provider.network.is_local:
            raise InputError(
                "give --account: off a local chain, anyone has the test accounts' keys"
            )
        return accounts.test_accounts[0]
    if alias not in accounts.aliases:
        raise InputError(f"ape has no account {alias!r}; run: ape accounts import {alias}")
    return accounts.load(alias)


def _existing_token(provider: ProviderAPI, text: str) -> str:
    address = parse_address(text, "--token")
    if not provider.get_code(provider.network.ecosystem.decode_address(address)):
        raise InputError(f"--token {text} is no contract on this chain")
    return address
