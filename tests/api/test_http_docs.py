import re
import subprocess
import sys
from pathlib import Path

from peerwatt.api.server import listen, serving
from peerwatt.api.service import Service
from peerwatt.oracle.archive import Archive
from tests.communities import Clock, community_in, day

PAGE = Path(__file__).parents[2] / "docs" / "http.md"


def test_the_worked_example_sends_a_reading(cli, tmp_path):
    [script] = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    home, key = tmp_path / "home", tmp_path / "meter.key"
    with community_in(home) as community, listen() as socket:
        assert cli("key", "export", "ann", key, "--meter", "--home", home).code == 0
        with serving(Service(community, Clock().at(day().first + 1)), socket) as url:
            subprocess.run([sys.executable, "-c", script, url, "3", key], check=True)
        assert Archive(community).submissions(day()).readings.imported[0, 0] == 420_000
