"""`key`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.members import read_key
from peerwatt.cli.options import AsJson, MemberId
from peerwatt.cli.output import print_result
from peerwatt.core.errors import InputError

_NewFile = Annotated[Path, typer.Argument(help="Where to write it, for its owner's eyes only.")]


class Holder(StrEnum):
    ORACLE = "oracle"
    AGENT = "agent"


def new(file: _NewFile, as_json: AsJson = False) -> None:
    """Make a key for a wallet or a meter, and print its address."""
    from peerwatt.chain.keys import Key, save_new_key

    save_new_key(file, key := Key.generate())
    print_result({"address": key.address}, as_json)


@with_home
def export(
    member: MemberId,
    file: _NewFile,
    meter: Annotated[bool, typer.Option("--meter", help="The meter's, not the wallet's.")] = False,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Hand a member a key that the home keeps for them. The home can still sign with it."""
    from peerwatt.chain.keys import save_new_key
    from peerwatt.oracle.membership import account_key, meter_key

    with place.open() as community:
        key = (meter_key if meter else account_key)(community, community.roster()[member])
    if key is None:
        raise InputError(f"the home does not keep that key of {member!r}")
    save_new_key(file, key)
    print_result({"address": key.address}, as_json)


@with_home
def replace(
    holder: Annotated[Holder, typer.Argument(help="The oracle, or the metering agent.")],
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The new key. Default: a fresh one.")
    ] = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Replace the oracle's or the metering agent's key, in the registry and in the home."""
    from peerwatt.oracle.membership import replace_role_key

    with place.open() as community:
        address = replace_role_key(community, holder.value, read_key(key_file))
    print_result({"address": address}, as_json)
