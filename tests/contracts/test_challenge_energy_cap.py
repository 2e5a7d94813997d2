import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from tests.chain.community import ALICE, BOB, forecast, imports, struct, trade
from tests.contracts.support import events, refused


def challenge(community, message):
    evidence = community.exhibit(), struct(message), community.proof(message)
    return community.arbiter.challengeEnergyCap(*evidence, sender=community.stranger.sender)


@pytest.fixture
def planned(community):
    community.publish(rules=Rule.CLEARS_AHEAD | Rule.ENERGY_CAP)
    community.commit(trade(ALICE, BOB, 10), delivered=False)
    return community


@pytest.mark.parametrize("member", [ALICE, BOB])
def test_buying_or_selling_past_the_cap(planned, member):
    receipt = challenge(planned, forecast(member, 0, kwh=9.999999))
    assert events(receipt, planned.arbiter.ChallengeUpheld, "member", "ground") == [(member, 4)]
    assert planned.state()["phase"] == Phase.HELD


def test_grid_energy_does_not_count(planned):
    planned.commit(trade(ALICE, BOB, 10), imports(ALICE, 5))
    with refused("BillIsRight"):
        challenge(planned, forecast(ALICE, 0, kwh=10))


def test_another_mechanism(community):
    community.commit(trade(ALICE, BOB, 10))
    with refused("RuleDoesNotApply"):
        challenge(community, forecast(ALICE, 0, kwh=1))
