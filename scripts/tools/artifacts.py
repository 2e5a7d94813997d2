"""Compile the contracts into the artifacts that ship in the package, or check those."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import solcx
import yaml
from solcx.exceptions import SolcError

from peerwatt.core.files import write_atomically
from scripts.tools import ROOT, TOOLS

SOURCES = ROOT / "contracts"
ARTIFACTS = ROOT / "backend" / "peerwatt" / "chain" / "artifacts"
SHIPPED = ("Registry", "Clearinghouse", "Arbiter", "TestToken")
MAX_RUNTIME_BYTES = 24_576  # EIP-170


def compile_contracts(sources: Path) -> dict[str, Any]:
    """The compiler's output for each contract under `sources`, by name."""
    config = yaml.safe_load((ROOT / "ape-config.yaml").read_text())["solidity"]
    files = {path.relative_to(sources).as_posix(): path for path in sorted(sources.rglob("*.sol"))}
    # ape keeps copies of dependencies in contracts/.cache.
    files = {name: path for name, path in files.items() if not name.startswith(".")}
    if not files:
        sys.exit(f"there is no Solidity source in {sources}")
    wanted = ["abi", "evm.bytecode.object", "evm.deployedBytecode.object"]
    request = {
        "language": "Solidity",
        "sources": {name: {"content": path.read_text("utf-8")} for name, path in files.items()},
        "settings": {
            "evmVersion": config["evm_version"],
            "optimizer": {"enabled": config["optimize"], "runs": config["optimization_runs"]},
            "viaIR": config["via_ir"],
            # Without the hash of the source, a changed comment leaves the bytecode as it was.
            "metadata": {"bytecodeHash": "none"},
            "outputSelection": {name: {"*": wanted} for name in files},
        },
    }
    try:
        output = solcx.compile_standard(
            request,
            base_path=str(ROOT / "node_modules"),
            solc_binary=TOOLS / f"solc-v{config['version']}",
        )
    except SolcError as error:
        sys.exit(_messages(error.error_dict or []) or str(error))
    warnings = [w for w in output.get("errors", []) if not _is_in_dependency(w)]
    print(_messages(warnings), end="", file=sys.stderr)
    return {name: built for file in output["contracts"].values() for name, built in file.items()}


def _is_in_dependency(problem: Any) -> bool:
    return bool(problem.get("sourceLocation", {}).get("file", "").startswith("@"))


def _messages(problems: Any) -> str:
    return "".join(problem["formattedMessage"] for problem in problems)


def build(sources: Path, names: tuple[str, ...]) -> dict[str, str]:
    """The text of each named contract's artifact."""
    contracts = compile_contracts(sources)
    if missing := [name for name in names if name not in contracts]:
        sys.exit(f"{sources} has no contract named {', '.join(missing)}")
    artifacts = {}
    for name in names:
        evm = contracts[name]["evm"]
        size = len(evm["deployedBytecode"]["object"]) // 2
        print(f"{name:<16}{size:>7,} of {MAX_RUNTIME_BYTES:,} bytes")
        if size > MAX_RUNTIME_BYTES:
            sys.exit(f"{name} is too large to deploy")
        artifact = {"abi": contracts[name]["abi"], "bytecode": "0x" + evm["bytecode"]["object"]}
        artifacts[name] = json.dumps(artifact, indent=1) + "\n"
    return artifacts


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=SHIPPED, help="the contracts to ship")
    parser.add_argument("--check", action="store_true", help="write nothing; fail if one differs")
    parser.add_argument("--sources", type=Path, default=SOURCES)
    parser.add_argument("--out", type=Path, default=ARTIFACTS)
    options = parser.parse_args(arguments)
    for name, text in build(options.sources, tuple(options.names)).items():
        path = options.out / f"{name}.json"
        if path.exists() and path.read_text() == text:
            continue
        if options.check:
            sys.exit(f"{path} differs from its source: run `make artifacts`")
        options.out.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text)


if __name__ == "__main__":
    main()
