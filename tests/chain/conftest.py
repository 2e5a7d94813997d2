import pytest

from peerwatt.chain.devnet import Devnet
from tests.chain.rig import Rig


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """An Anvil, which is emptied before it stops so that there is nothing to save."""
    with Devnet(tmp_path_factory.mktemp("devnet")) as devnet:
        rig = Rig(devnet.url)
        with rig.undone():
            yield rig
