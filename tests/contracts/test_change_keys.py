import pytest

from peerwatt.core.units import MICRO
from tests.chain.community import ALICE, BOB, GRID, NETWORK, ROUND, key_for, trade
from tests.contracts.support import NOBODY, refused

NEW_KEY = key_for("new key")
IN_USE = 2**64 - 1


def test_a_meter_key_is_replaced(community, registry):
    receipt = community.change_meter_key(ALICE, NEW_KEY)
    assert registry.memberOf(ALICE)[0][1].lower() == NEW_KEY.address
    assert registry.retiredAt(ALICE, NEW_KEY.address) == IN_USE
    assert registry.retiredAt(ALICE, community.meter(ALICE).address) == receipt.timestamp


def test_the_member_alone_cannot_change_it(community):
    with refused("OwnableUnauthorizedAccount"):
        community.change_meter_key(ALICE, NEW_KEY, by=community.person(ALICE))


def test_the_operator_alone_cannot_change_it(community):
    with refused("NoConsent"):
        community.change_meter_key(ALICE, NEW_KEY, signer=community.operator.key)


def test_a_consent_serves_once(community):
    community.change_meter_key(ALICE, NEW_KEY)
    with refused("NoConsent"):
        community.change_meter_key(ALICE, NEW_KEY)


def test_a_system_account_has_no_meter(community):
    with refused("UnknownMember"):
        community.change_meter_key(GRID, NEW_KEY)


def test_a_new_oracle_finishes_what_the_old_one_began(community, registry, operator):
    draft = community.send(trade(ALICE, BOB, 10))
    registry.setOracle(community.stranger.address, sender=operator)
    with refused("NotOracle"):
        community.close(*draft)

    community.oracle = community.stranger
    community.close(*draft)
    assert community.state(ROUND)["revision"] == 1


def test_the_metering_agent_is_replaced(community, registry, operator):
    receipt = registry.setMeteringAgent(NEW_KEY.address, sender=operator)
    assert registry.meteringAgent().lower() == NEW_KEY.address
    holder = registry.METERING_AGENT()
    assert registry.retiredAt(holder, community.agent.address) == receipt.timestamp


@pytest.mark.parametrize("function", ["setOracle", "setMeteringAgent"])
def test_not_the_operator(registry, oracle, function):
    with refused("OwnableUnauthorizedAccount"):
        getattr(registry, function)(oracle, sender=oracle)


@pytest.mark.parametrize("function", ["setOracle", "setMeteringAgent"])
def test_no_key(registry, operator, function):
    with refused("ZeroAddress"):
        getattr(registry, function)(NOBODY, sender=operator)


def test_a_new_operator_must_accept(community, registry, operator, stranger):
    registry.transferOwnership(stranger, sender=operator)
    with refused("NotOperator"):
        community.publish(by=community.stranger)
    registry.acceptOwnership(sender=stranger)
    community.publish(by=community.stranger)
    with refused("NotOperator"):
        community.publish()


def test_a_system_account_is_handed_over(community, house, registry, operator, stranger):
    community.deposit(NETWORK, 1)
    registry.moveSystemAccount(NETWORK, stranger, sender=operator)
    house.withdraw(NETWORK, stranger, MICRO, sender=stranger)
    assert community.token.balanceOf(stranger) == MICRO


def test_the_operator_cannot_take_it_back(registry, operator, stranger):
    registry.moveSystemAccount(NETWORK, stranger, sender=operator)
    with refused("NotAllowed"):
        registry.moveSystemAccount(NETWORK, operator, sender=operator)


def test_a_member_account_does_not_move(community, registry, stranger):
    with refused("NotAllowed"):
        registry.moveSystemAccount(ALICE, stranger, sender=community.person(ALICE).sender)


def test_a_system_account_needs_a_holder(registry, operator):
    with refused("ZeroAddress"):
        registry.moveSystemAccount(NETWORK, NOBODY, sender=operator)
