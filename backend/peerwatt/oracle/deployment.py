"""Putting a community's contracts on the chain."""

from peerwatt.chain.contracts import Contract, Deployment, creation
from peerwatt.chain.keys import parse_address
from peerwatt.chain.node import Node
from peerwatt.core.errors import InputError
from peerwatt.oracle.home import Home
from peerwatt.oracle.sender import Sender

_TEST_TOKEN_DECIMALS = 6


def deploy(home: Home, node: Node, sender: Sender) -> Deployment:
    """Deploy the contracts, and a test token unless the settings name a token."""
    settings, calendar, operator = home.config.chain, home.calendar, home.key("operator")
    window, reward = settings.challenge_terms()
    token = settings.token and parse_address(settings.token, "the token")
    if token and node.request("eth_getCode", token, "latest") == "0x":
        raise InputError(f"chain {node.chain_id} has no contract at the token's address {token}")
    oracle, agent = home.key("oracle"), home.key("agent")
    sender.use(oracle)
    sender.use(agent)

    def create(name: str, *arguments: object) -> str:
        [receipt] = sender.send(operator, [creation(name, *arguments)])
        return str(receipt["contractAddress"]).lower()

    with sender.turn():
        if deployment := home.deployment:  # another process was quicker
            return deployment
        first_block = node.head().number
        slots = calendar.slot_seconds, calendar.offset, calendar.zone
        registry = create("Registry", oracle.address, agent.address, *slots)
        token = token or create("TestToken", _TEST_TOKEN_DECIMALS)
        clearinghouse = create("Clearinghouse", registry, token, window, reward)
        deployment = Deployment.find(node, clearinghouse, first_block)
        home.save_deployment(deployment)
        return deployment


def attach(home: Home, node: Node, clearinghouse: str, first_block: int) -> Deployment:
    """Use contracts that were deployed by other means."""
    deployment = Deployment.find(node, parse_address(clearinghouse, "the address"), first_block)
    registry = Contract(node, "Registry", deployment.registry)
    slots = registry.read("slotSeconds"), registry.read("slotOffset")
    if slots != (home.calendar.slot_seconds, home.calendar.offset):
        raise InputError(
            f"those contracts have slots of {slots[0]} s from second {slots[1]}; "
            "make the home with the same slot length and zone"
        )
    home.save_deployment(deployment)
    return deployment
