"""The artifact builder. That the shipped artifacts match their source is `make test`'s check."""

import json

import pytest

from scripts.tools import TOOLS
from scripts.tools.artifacts import main

pytestmark = pytest.mark.skipif(not any(TOOLS.glob("solc-v*")), reason="run `make install`")

SOURCE = """// SPDX-License-Identifier: MIT
pragma solidity ^0.8.0;
import {Context} from "@openzeppelin/contracts/utils/Context.sol";
contract Meter is Context { function read() external pure returns (uint256) { return 1; } }
"""


@pytest.fixture
def build(tmp_path):
    def run(source, *flags):
        (tmp_path / "Meter.sol").write_text(source)
        main(["Meter", "--sources", str(tmp_path), "--out", str(tmp_path), *flags])
        return json.loads((tmp_path / "Meter.json").read_text())

    return run


def test_the_check_ignores_comments_and_catches_changed_code(build):
    artifact = build(SOURCE)
    assert [entry["name"] for entry in artifact["abi"]] == ["read"]
    assert build(SOURCE + "// a remark\n", "--check") == artifact
    with pytest.raises(SystemExit, match=r"Meter\.json differs"):
        build(SOURCE.replace("return 1", "return 2"), "--check")


def test_a_compiler_error_names_its_line(build):
    with pytest.raises(SystemExit, match=r"Undeclared identifier.*\s+--> Meter\.sol:4"):
        build(SOURCE.replace("return 1", "return unknown"))
