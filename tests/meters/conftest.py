import pytest

from peerwatt.core.errors import InputError
from peerwatt.meters.hints import Hints
from peerwatt.meters.load import load_readings


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    """Reads one file, given as text, lines or bytes, with hints as keywords."""
    return lambda content, **hints: load_readings([write(content)], Hints(**hints))


@pytest.fixture
def refusal(load):
    def refusal(content, **hints):
        with pytest.raises(InputError) as error:
            load(content, **hints)
        return str(error.value)

    return refusal
