"""List the public interface, one name to a line. tests/data/interface.txt is the released list."""

import inspect
from collections.abc import Iterator
from typing import Any

from eth_utils.abi import collapse_if_tuple
from typer.main import get_command

import peerwatt
from peerwatt.api.app import create_app
from peerwatt.api.service import Service
from peerwatt.chain.contracts import artifact
from peerwatt.chain.typed_data import TYPE_HASH
from peerwatt.cli.app import build
from peerwatt.oracle.config import Config
from scripts.bench.communities import fresh_community
from scripts.tools.artifacts import SHIPPED


def _python() -> Iterator[str]:
    for name in peerwatt.__all__:
        yield f"python {name}"
        if inspect.isfunction(value := getattr(peerwatt, name)):
            yield from (f"python {name} {each}" for each in inspect.signature(value).parameters)


def _flags(command: Any, path: str) -> Iterator[str]:
    yield path
    for name, child in getattr(command, "commands", {}).items():
        yield from _flags(child, f"{path} {name}")
    yield from (f"{path} {flag}" for each in command.params for flag in each.opts if flag[0] == "-")


def _settings() -> Iterator[str]:
    for section, values in Config().model_dump().items():
        yield from (f"setting {section}.{key}" for key in values) if section != "version" else ()


def _routes() -> Iterator[str]:
    with fresh_community() as community:
        document = create_app(Service(community)).openapi()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"http {method.upper()} {path}"
            yield route
            yield from (f"{route} {each['name']}" for each in operation.get("parameters", []))


def _contracts() -> Iterator[str]:
    for name in SHIPPED:
        for entry in artifact(name)["abi"]:
            inputs, outputs = (
                ",".join(map(collapse_if_tuple, entry.get(side, [])))
                for side in ("inputs", "outputs")
            )
            yield f"abi {name} {entry['type']} {entry.get('name', '')}({inputs}) {outputs}".strip()
    yield from (f"eip712 {name} {digest.hex()}" for name, digest in TYPE_HASH.items())


def interface() -> list[str]:
    flags = _flags(get_command(build([])), "peerwatt")
    return sorted({*_python(), *flags, *_settings(), *_routes(), *_contracts()})


if __name__ == "__main__":
    print(*interface(), sep="\n")
