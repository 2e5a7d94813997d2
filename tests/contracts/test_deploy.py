import pytest

from tests.chain.community import ABANDON_TIME, CARBON_FUND, GRID, NETWORK, REWARD, WINDOW
from tests.contracts.support import NOBODY, refused


def test_the_contracts_know_each_other(community, house, registry):
    arbiter = community.arbiter
    assert house.registry() == arbiter.registry() == registry.address
    assert arbiter.clearinghouse() == house.address
    assert house.token() == community.token.address


def test_all_times_follow_from_the_window(community, house):
    assert (house.challengeWindow(), house.challengeReward()) == (WINDOW, REWARD)
    assert house.abandonTime() == ABANDON_TIME
    assert community.arbiter.correctionTime() == WINDOW // 4
    assert community.arbiter.receiptGrace() == 2 * WINDOW


def test_the_operator_holds_the_system_accounts(registry, operator):
    assert {registry.accountOf(i) for i in (CARBON_FUND, NETWORK, GRID)} == {operator.address}


def test_slots_start_at_the_offset(project, operator):
    registry = project.Registry.deploy(
        operator, operator, 3_600, 1_800, "UTC+5:30", sender=operator
    )
    assert registry.slotStart(2) == 9_000


@pytest.mark.parametrize(("seconds", "offset"), [(299, 0), (3_601, 0), (900, 900)])
def test_bad_calendar(project, operator, seconds, offset):
    with refused("BadCalendar"):
        project.Registry.deploy(operator, operator, seconds, offset, "UTC", sender=operator)


def test_no_oracle(project, operator):
    with refused("ZeroAddress"):
        project.Registry.deploy(NOBODY, operator, 900, 0, "UTC", sender=operator)


@pytest.mark.parametrize("window", [59, 365 * 86_400 + 1])
def test_bad_window(project, community, registry, operator, window):
    with refused("BadWindow"):
        project.Clearinghouse.deploy(registry, community.token, window, 0, sender=operator)


def test_only_its_owner_mints_the_test_token(community, stranger):
    with refused("OwnableUnauthorizedAccount"):
        community.token.mint(stranger, 1, sender=stranger)
