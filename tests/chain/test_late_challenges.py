"""Reverts that pass from the clearinghouse through the arbiter. ape is very slow to trace them."""

import pytest

from tests.chain.community import ALICE, BOND, REWARD, WINDOW, Community, imports, readings
from tests.chain.rig import refused


@pytest.fixture
def billed(rig):
    community = Community(rig, 1)
    community.publish()
    community.commit(imports(ALICE, 10))
    return community


def test_after_the_window(billed):
    billed.chain.warp(WINDOW)
    with refused("NotChallengeable"):
        billed.challenge(readings(ALICE, 9))


def test_one_reward_for_each_revision(billed):
    billed.challenge(readings(ALICE, 9))
    with refused("NotChallengeable"):
        billed.challenge(readings(ALICE, 9))
    assert billed.house.bond() == BOND - REWARD
