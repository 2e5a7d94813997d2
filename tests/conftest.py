import json
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from peerwatt.cli.app import main
from tests.paths import SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """An archive's bytes hold the time, and xdist's workers must agree on every id."""
    return argname if isinstance(val, bytes) else None


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process: `cli("clear", "sdr", path, "--json").json`."""

    def run(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def meter_data():
    """Real utility files, which may not be redistributed."""
    if not (SHARED / "meter-data").is_dir():
        pytest.skip("the real meter files are not here")
    return SHARED / "meter-data"
