import copy

import pytest

from tests.chain.community import CAROL, DAVE, Community
from tests.contracts.support import ApeChain


@pytest.fixture(scope="session")
def ape_chain(project, chain, accounts):
    return ApeChain(project, chain, accounts)


@pytest.fixture(scope="session")
def deployed(ape_chain):
    community = Community(ape_chain, fossil=[CAROL], consumers=[DAVE])
    community.publish()
    return community


@pytest.fixture
def community(deployed):
    """Four members, a bond, and the terms of one round. ape undoes each test's transactions."""
    fresh = copy.copy(deployed)
    fresh.rounds = dict(deployed.rounds)
    return fresh


@pytest.fixture
def house(deployed):
    return deployed.house


@pytest.fixture
def registry(deployed):
    return deployed.registry


@pytest.fixture
def operator(deployed):
    return deployed.operator.sender


@pytest.fixture
def oracle(deployed):
    return deployed.oracle.sender


@pytest.fixture
def stranger(deployed):
    return deployed.stranger.sender
