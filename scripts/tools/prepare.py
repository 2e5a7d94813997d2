"""Install the npm packages, and put solc, Node.js and Anvil where ape looks for them."""

import os
import shlex
import subprocess
from pathlib import Path

from peerwatt.chain.anvil import find_anvil, find_node, find_npm
from peerwatt.core.files import write_atomically
from scripts.tools import ROOT, TOOLS


def install_packages() -> None:
    installed = ROOT / "node_modules" / ".package-lock.json"
    lock = ROOT / "package-lock.json"
    if not installed.exists() or installed.stat().st_mtime < lock.stat().st_mtime:
        options = ["--ignore-scripts", "--include=dev", "--no-audit", "--no-fund"]
        subprocess.run([*find_npm(), "ci", *options], cwd=ROOT, check=True)


def write_solc() -> None:
    """py-solc-x downloads compilers from GitHub; npm's needs no second source."""
    solc = [str(find_node()), str(Path(__file__).with_name("solc.js"))]
    banner = subprocess.check_output([*solc, "--version"], text=True)
    version = banner.split("Version: ")[1].split("+")[0]
    path = TOOLS / f"solc-v{version}"
    # Callers ask for the version before each use, and loading the compiler takes a second.
    write_atomically(
        path,
        "#!/bin/sh\n"
        f'[ "$1" = --version ] && exec printf %s {shlex.quote(banner)}\n'
        f'exec {shlex.join(solc)} "$@"\n',
    )
    path.chmod(0o755)


def main() -> None:
    links = TOOLS / "bin"
    links.mkdir(parents=True, exist_ok=True)
    # make puts the links on PATH, and they must not be found as their own targets.
    os.environ["PATH"] = os.pathsep.join(p for p in os.get_exec_path() if Path(p) != links)
    install_packages()
    write_solc()
    for name, target in {"anvil": find_anvil(), "node": find_node()}.items():
        (links / name).unlink(missing_ok=True)
        (links / name).symlink_to(target)


if __name__ == "__main__":
    main()
