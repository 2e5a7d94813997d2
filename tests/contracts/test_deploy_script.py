import json

import pytest
from click import UsageError

from scripts.deploy import cli

CONNECTION = ("network", "provider_settings")


@pytest.fixture
def deploy(chain, capsys):
    """Runs the script on the connection that the tests already have."""

    def run(*words):
        with cli.make_context("deploy", list(words)) as context:
            options = {k: v for k, v in context.params.items() if k not in CONNECTION}
            cli.callback(provider=chain.provider, **options)
        output = capsys.readouterr().out
        return json.loads(output[output.index("{") :])

    return run


def test_with_a_test_token(deploy, project, accounts):
    oracle = accounts[1].address
    found = deploy("--oracle", oracle, "--slot-minutes", "60", "--timezone", "Asia/Kolkata")
    house = project.Clearinghouse.at(found["clearinghouse"])
    for name in ("registry", "arbiter", "token"):
        assert getattr(house, name)().lower() == found[name]
    assert (house.challengeWindow(), house.challengeReward()) == (3 * 86_400, 10**7)
    registry = project.Registry.at(found["registry"])
    assert (registry.owner(), registry.oracle()) == (accounts[0].address, oracle)
    assert (registry.slotSeconds(), registry.slotOffset()) == (3_600, 1_800)


def test_with_a_given_token(deploy, project, community):
    found = deploy("--token", community.token.address)
    assert project.Clearinghouse.at(found["clearinghouse"]).token() == community.token.address


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--token", "0x" + "12" * 20, "no contract"),
        ("--oracle", "0x12", "40 hexadecimal digits"),
        ("--timezone", "Mars", "unknown time zone"),
        ("--challenge-reward", "-1", "zero or more"),
        ("--account", "no such alias", "ape accounts import"),
    ],
)
def test_bad_input_deploys_nothing(deploy, chain, flag, value, message):
    height = chain.blocks.height
    with pytest.raises(UsageError, match=message):
        deploy(flag, value)
    assert chain.blocks.height == height
