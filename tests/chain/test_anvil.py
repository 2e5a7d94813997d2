"""Fetching Anvil, with a script in npm's place so that no test needs the network."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from peerwatt.chain.anvil import find_anvil
from peerwatt.core.errors import PeerwattError

# Called as `npm install --prefix FOLDER ...`.
UNPACK = """
bin="$3/node_modules/@foundry-rs/anvil-linux-amd64/bin"
mkdir -p "$bin" && echo '#!/bin/sh' > "$bin/anvil"
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a shell script on a PATH that has nothing else but Node.js."""
    system_path = os.environ["PATH"]
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def script(name, body=""):
        path = tmp_path / name
        path.write_text(f"#!/bin/sh\nPATH='{system_path}'\n{body}\n")
        path.chmod(0o755)
        return path

    script("node")
    return script


def test_anvil_on_path_comes_first(install):
    anvil = install("anvil")
    assert find_anvil() == anvil


def test_callers_at_one_time_fetch_once(install, tmp_path):
    install("npm", f"echo fetch >> '{tmp_path}/calls'; sleep 0.2; {UNPACK}")
    with ThreadPoolExecutor(4) as pool:
        (anvil,) = set(pool.map(lambda _: find_anvil(), range(4)))
    assert anvil.is_relative_to(tmp_path / "cache")
    assert os.access(anvil, os.X_OK)
    assert (tmp_path / "calls").read_text() == "fetch\n"


@pytest.mark.parametrize(
    ("npm", "cause"),
    [
        (f"{UNPACK} echo 'network is down' >&2; exit 1", "network is down"),
        ("", "no Anvil for this platform"),
        (f'{UNPACK} echo "exit 1" >> "$bin/anvil"', "anvil failed"),
    ],
    ids=["cut off", "no binary", "broken binary"],
)
def test_a_failed_fetch_says_what_to_install_and_does_not_stick(install, npm, cause):
    install("npm", npm)
    with pytest.raises(PeerwattError, match=f"{cause}.*Install Foundry"):
        find_anvil()
    install("npm", UNPACK)
    assert find_anvil().read_text() == "#!/bin/sh\n"


def test_a_deleted_binary_is_fetched_again(install):
    install("npm", UNPACK)
    find_anvil().unlink()
    assert find_anvil().exists()
