import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from peerwatt.core.ledger import Kind
from tests.chain.community import ALICE, BOB, BUY, DAVE, GRID, ROUND, SELL, imports, line
from tests.contracts.support import events, refused


def through_hub(amount):
    """Supply is half of demand, so Bob should get 0.15 and Dave pay 0.225."""
    return line(DAVE, BOB, 10, amount, Kind.HUB), line(BOB, GRID, 5, 1.5, Kind.HUB_GRID)


@pytest.fixture
def sdr(community):
    community.publish(rules=Rule.SDR_PRICES)
    return community


@pytest.mark.parametrize(
    ("supply", "demand", "buy", "sell", "expected"),
    [
        (5, 10, BUY, SELL, (150_000, 225_000)),
        (10, 5, BUY, SELL, (SELL, SELL)),
        (0, 5, BUY, SELL, (SELL, BUY)),
        (5, 10, BUY, -SELL, (-SELL, 100_000)),
        (5, 10, SELL, BUY, (BUY, SELL)),
    ],
)
def test_the_rule(community, supply, demand, buy, sell, expected):
    prices = community.arbiter.sdrPrices(supply, demand, buy, sell)
    assert list(prices) == [price * 10**18 for price in expected]


@pytest.mark.parametrize(("member", "amount"), [(DAVE, 2.250003), (BOB, 2.249997)])
def test_a_wrong_price_inside_the_band(sdr, member, amount):
    sdr.commit(*through_hub(amount))
    receipt = sdr.challenge_price(member)
    assert events(receipt, sdr.arbiter.ChallengeUpheld, "member", "ground") == [(member, 1)]
    assert sdr.state()["phase"] == Phase.HELD


def test_a_buyer_left_to_the_grid(sdr):
    sdr.commit(*through_hub(2.25), imports(ALICE, 3))
    sdr.challenge_price(ALICE)
    assert sdr.state()["phase"] == Phase.HELD


@pytest.mark.parametrize("member", [DAVE, BOB, ALICE], ids=["buyer", "hub", "no lines"])
def test_the_right_price_within_rounding(sdr, member):
    sdr.commit(*through_hub(2.250002))
    with refused("BillIsRight"):
        sdr.challenge_price(member)


@pytest.mark.parametrize("member", [DAVE, ALICE], ids=["consumer", "prosumer"])
def test_where_only_consumers_buy_locally(community, member):
    community.publish(rules=Rule.SDR_PRICES | Rule.CONSUMERS_ONLY)
    community.commit(*through_hub(2.25), imports(ALICE, 3))
    with refused("BillIsRight"):
        community.challenge_price(member)


def test_another_mechanism(community):
    community.commit(*through_hub(3))
    with refused("RuleDoesNotApply"):
        community.challenge_price(DAVE)


def test_a_member_of_other_rounds(sdr, registry, operator):
    registry.endMembership(ALICE, ROUND, sender=operator)
    sdr.commit(*through_hub(3))
    with refused("NotAMember"):
        sdr.challenge_price(ALICE)


def test_a_system_account(sdr):
    sdr.commit(*through_hub(2.25))
    with refused("UnknownMember"):
        sdr.challenge_price(GRID)


def test_other_prices(sdr, stranger):
    sdr.commit(*through_hub(2.25))
    with refused("WrongPrices"):
        sdr.arbiter.challengePrice(sdr.exhibit(), DAVE, bytes(60), sender=stranger)
