from functools import partial

import pytest

from tests.audit.stage import SHORT_ROUNDS, Round
from tests.communities import community_in


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    with community_in(tmp_path_factory.mktemp("audit") / "home", calendar=SHORT_ROUNDS) as shared:
        yield shared


@pytest.fixture
def new_round(community, cli, tmp_path):
    return partial(Round, community, cli, tmp_path)
