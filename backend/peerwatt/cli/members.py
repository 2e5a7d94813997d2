"""`member` and `sign`."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.file_options import with_hints
from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.options import AsJson, KeyFile, MemberId
from peerwatt.cli.output import print_json, print_result, print_rows, progress
from peerwatt.core.errors import InputError

if TYPE_CHECKING:
    from peerwatt.chain.keys import Key
    from peerwatt.meters.hints import Hints


class Role(StrEnum):
    CONSUMER = "consumer"
    PROSUMER = "prosumer"


class Source(StrEnum):
    RENEWABLE = "renewable"
    FOSSIL = "fossil"


_MeterKey = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="What the meter signs with. Default: the home keeps one."),
]
_Consent = Annotated[
    str | None,
    typer.Option(metavar="SIGNATURE", help="For a member with their own wallet; see `sign`."),
]
_COLUMNS = {
    "id": "Member",
    "number": "Number",
    "name": "Name",
    "role": "Role",
    "source": "Source",
    "joined": "Joined",
    "left": "Left",
    "account": "Account",
}


@with_home
def add(
    member: MemberId,
    name: Annotated[str, typer.Option(help="Stays off the chain.")] = "",
    meter: Annotated[
        list[str] | None, typer.Option(help="A meter number in utility files. Repeatable.")
    ] = None,
    role: Role = Role.CONSUMER,
    source: Annotated[Source, typer.Option(help="Of the energy they sell.")] = Source.RENEWABLE,
    joined: Annotated[
        str | None, typer.Option(metavar="DATE", help="Their first day. Default: no limit.")
    ] = None,
    account: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Their wallet. Default: the home keeps one."),
    ] = None,
    meter_key: _MeterKey = None,
    consent: _Consent = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Register a member, or change a known member's name or meter numbers."""
    from peerwatt.core import members
    from peerwatt.oracle.membership import register

    with place.open() as community, _asking_consent():
        applicant = members.Applicant(
            id=member,
            name=name,
            meters=tuple(meter or ()),
            role=members.Role[role.name],
            source=members.Source[source.name],
            joined=community.calendar.parse_slot(joined, "--joined") if joined else 0,
            account=account,
            meter_key=meter_key,
            consent=consent,
        )
        register(community, [applicant])
        print_result(community.roster()[member].describe(community.calendar), as_json)


@with_hints
@with_home
def import_(
    file: Annotated[Path, typer.Argument(help="A table of members, as CSV or XLSX.")],
    as_json: AsJson = False,
    *,
    place: Place,
    hints: "Hints",
) -> None:
    """Register the members of a spreadsheet. Those who are known keep their place."""
    from peerwatt.meters.members import read_members
    from peerwatt.oracle.membership import register

    applicants = read_members(file, place.home().calendar, hints)
    with place.open() as community, progress() as report, _asking_consent():
        new = register(community, applicants, report)
    print_result({"registered": len(new), "known": len(applicants) - len(new)}, as_json)


@with_home
def list_(as_json: AsJson = False, *, place: Place) -> None:
    """List the members."""
    with place.open() as community:
        rows = [member.describe(community.calendar) for member in community.roster()]
    print_rows("members", rows, _COLUMNS, as_json)


@with_home
def leave(
    member: MemberId,
    on: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Their first day out. Default: the next round."),
    ] = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """End a membership. The balance, or the debt, stays the member's."""
    import time

    from peerwatt.oracle import membership

    with place.open() as community:
        calendar = community.calendar
        slot = calendar.round_of(calendar.slot_at(time.time())).end
        slot = calendar.parse_slot(on, "--on") if on else slot
        membership.leave(community, member, slot, read_key(key_file))
        print_result(community.roster()[member].describe(calendar), as_json)


@with_home
def meter_key(
    member: MemberId,
    meter_key: _MeterKey = None,
    consent: _Consent = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Change the key that a member's meter signs with."""
    from peerwatt.oracle.membership import change_meter_key

    with place.open() as community, _asking_consent():
        change_meter_key(community, member, meter_key, consent)
        print_result(community.roster()[member].describe(community.calendar), as_json)


def sign(
    file: Annotated[Path, typer.Argument(help="EIP-712 typed data, as `member add` prints it.")],
    key_file: Annotated[Path, typer.Option(metavar="FILE", help="The member's key.")],
) -> None:
    """Sign a consent with a key file, and print the signature. A wallet can do the same."""
    from peerwatt.chain.hashing import to_hex
    from peerwatt.chain.keys import load_key
    from peerwatt.chain.typed_data import consent_digest
    from peerwatt.meters.json_file import read_json

    try:
        digest = consent_digest(read_json(file))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"{file} is not a consent as `peerwatt member` prints it") from None
    print(to_hex(load_key(key_file).sign(digest)))


def read_key(path: Path | None) -> "Key | None":
    from peerwatt.chain.keys import load_key

    return load_key(path) if path else None


@contextmanager
def _asking_consent() -> Iterator[None]:
    """Prints what must be signed, so that it can be sent to the member as a file."""
    from peerwatt.oracle.membership import ConsentNeededError

    try:
        yield
    except ConsentNeededError as error:
        print_json(error.typed_data)
        raise
