"""Run the demo as a user gets it: from the wheel and from git, far from the checkout.

Neither environment has ape or solc, so both take the newest web3 and NumPy.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.tools import ROOT

UV = Path(sys.executable).with_name("uv")
_REPORT = """
from importlib.metadata import version
from importlib.util import find_spec
assert not find_spec("ape") and not find_spec("solcx"), "a development tool came along"
print(*(f"{name} {version(name)}" for name in ("peerwatt", "web3", "numpy")), sep=", ")
"""


def run(folder: Path, *command: str | Path) -> None:
    hidden = ("PYTHONPATH", "SOLCX_BINARY_PATH", "VIRTUAL_ENV")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    outside = (entry for entry in os.get_exec_path() if not Path(entry).is_relative_to(ROOT))
    environment["PATH"] = os.pathsep.join(outside)
    if subprocess.run(command, cwd=folder, env=environment).returncode:
        sys.exit(f"the wheel check failed at: {' '.join(map(str, command))}")


def check(folder: Path, requirement: str) -> None:
    print(f"Installing {requirement}", flush=True)
    folder.mkdir()
    python = folder / "venv" / "bin" / "python"
    run(folder, UV, "venv", "--quiet", "--python", sys.executable, "venv")
    run(folder, UV, "pip", "install", "--quiet", "--python", python, requirement)
    run(folder, python, "-c", _REPORT)
    run(folder, python.with_name("peerwatt"), "demo", "--days", "1", "--no-serve")


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="peerwatt-wheel-") as name:
        scratch = Path(name)
        run(scratch, UV, "build", "--quiet", "--python", sys.executable, "-o", "dist", ROOT)
        (wheel,) = scratch.glob("dist/*.whl")
        check(scratch / "wheel", str(wheel))
        check(scratch / "git", f"peerwatt @ git+{ROOT.as_uri()}")


if __name__ == "__main__":
    main()
