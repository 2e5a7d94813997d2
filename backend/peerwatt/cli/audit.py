"""`export`, `audit` and `challenge`."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peerwatt.cli.home_options import DEFAULT_HOME, Place, with_home
from peerwatt.cli.options import AsJson, From, To
from peerwatt.cli.output import note, print_facts, print_json, progress, warn

if TYPE_CHECKING:
    from peerwatt.chain.keys import Key
    from peerwatt.chain.node import Node
    from peerwatt.oracle.community import Community

_SHOWN_IN_ROUND = 20

Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE...]",
        help="An export, and receipts that a meter kept. With --rpc-url, no home is needed.",
    ),
]
Clearinghouse = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Refuse evidence about any other contract.")
]
Member = Annotated[str | None, typer.Option(metavar="ID", help="Only this member of the home.")]


@with_home
def export(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Packed, if it ends in .gz.")
    ],
    member: Member = None,
    start: From = None,
    stop: To = None,
    *,
    place: Place,
) -> None:
    """Write the signed inputs and their receipts, for an audit or a challenge elsewhere."""
    import gzip

    from peerwatt.core.errors import InputError
    from peerwatt.core.files import write_atomically
    from peerwatt.meters.limits import MAX_FILE_BYTES, MEGABYTE
    from peerwatt.oracle.evidence import export_evidence

    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a file; give -o the name of one")
    content = bytearray()
    with place.open() as community:
        for line in export_evidence(community, community.calendar.period(start, stop), member):
            content += line.encode()
            if len(content) > MAX_FILE_BYTES:
                raise InputError(
                    f"the export is over the {MAX_FILE_BYTES // MEGABYTE} MB that an audit reads; "
                    "export shorter periods with --from and --to"
                )
    packed = gzip.compress(content, 6) if output.suffix.lower() == ".gz" else bytes(content)
    try:
        write_atomically(output, packed, owner_only=True)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    note(f"Wrote {output}.")


@with_home
def audit(
    files: Files = None,
    member: Member = None,
    start: From = None,
    stop: To = None,
    clearinghouse: Clearinghouse = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Recompute each round from the signed inputs, and compare it with the chain."""
    from peerwatt.oracle.audit import report
    from peerwatt.oracle.audit.case import Scope, open_case

    scope = Scope(files or (), clearinghouse, member, start, stop)
    with (
        _source(place, files) as source,
        progress() as bars,
        open_case(source, scope, bars) as case,
    ):
        result = report.audit(case, bars)
    if as_json:
        print_json(result)
    else:
        _print_audit(result)
    if not result["passed"]:
        raise typer.Exit(1)


@with_home
def challenge(
    files: Files = None,
    member: Member = None,
    key_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Pays the gas. Default: the member's wallet in the home."
        ),
    ] = None,
    start: From = None,
    stop: To = None,
    clearinghouse: Clearinghouse = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Ask the contract, but send nothing.")
    ] = False,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Prove a wrong bill to the contract, which then holds the round's money."""
    from peerwatt.oracle import challenges
    from peerwatt.oracle.audit.case import Scope, open_case
    from peerwatt.oracle.community import Community

    scope = Scope(files or (), clearinghouse, member, start, stop)
    with _source(place, files) as source, progress() as bars:
        community = source if isinstance(source, Community) else None
        key = None if dry_run else _key(key_file, community, member)
        if community:
            community.chain_time()
        with open_case(source, scope, bars) as case:
            result = challenges.challenge(case, key, community.sender if community else None, bars)
    if as_json:
        print_json(result)
    else:
        _print_challenges(result)


@contextmanager
def _source(place: Place, files: list[Path] | None) -> Iterator["Community | Node"]:
    from peerwatt.chain.node import Node
    from peerwatt.core.errors import InputError
    from peerwatt.oracle.home import Home

    homeless = bool(files) and place.path is DEFAULT_HOME
    if homeless and place.rpc_url:
        yield Node(place.rpc_url)
    elif homeless and not Home.exists(place.path):
        raise InputError("give the community's chain with --rpc-url, or its folder with --home")
    else:
        with place.open() as community:
            yield community


def _key(path: Path | None, community: "Community | None", member: str | None) -> "Key":
    from peerwatt.chain.keys import load_key
    from peerwatt.core.errors import InputError
    from peerwatt.oracle.membership import account_key

    if path:
        return load_key(path)
    if community and member and (key := account_key(community, community.roster()[member])):
        return key
    raise InputError(
        "a challenge needs a key to pay its gas; give --key-file, "
        "or --member for a wallet that the home keeps, or --dry-run"
    )


def _say(text: str) -> None:
    """Findings quote the export, which must not steer the terminal."""
    print("".join(c if c.isprintable() else "?" for c in text))


def _print_audit(result: dict[str, Any]) -> None:
    late = [finding for finding in result["findings"] if finding["check"] == "late_plan"]
    others = (finding for finding in result["findings"] if finding["check"] != "late_plan")
    for (start, revision), group in groupby(others, lambda f: (f["start"], f["revision"])):
        found = list(group)
        print(f"Round of {start}" + (f", revision {revision}" if revision else ""))
        for finding in found[:_SHOWN_IN_ROUND]:
            _say(f"  {finding['status']}: {finding['message']}")
        if len(found) > _SHOWN_IN_ROUND:
            print(f"  and {len(found) - _SHOWN_IN_ROUND:,} more, which --json lists")
        print()
    if late:
        print(f"note: in {len(late):,} of the rounds, {late[0]['message']}\n")
    member = result["member"] and f"#{result['member']}"
    where = {"chain": str(result["chain_id"]), "clearinghouse": result["clearinghouse"]}
    print_facts(where | {"member": member} | result["totals"])
    print(f"\nThe audit {'passed' if result['passed'] else 'failed'}.")
    if not result["totals"]["rounds"]:
        warn("no settled round lies in the period that was audited")


def _print_challenges(result: dict[str, Any]) -> None:
    print(f"Clearinghouse {result['clearinghouse']} on chain {result['chain_id']}")
    for each in result["challenges"]:
        _say(f"Round of {each['start']}: {each['message']}")
        if not each["upheld"]:
            print(f"  Not sent: {each['refusal']}.")
        elif "transaction" in each:
            print(f"  Upheld in {each['transaction']}. The money is held until it is corrected.")
        else:
            print("  The contract would uphold this. Nothing was sent.")
    for each in result["unchallenged"]:
        faults = f"the audit finds faults ({each['faults']:,}), but " if each["faults"] else ""
        print(f"Round of {each['start']}: {faults}{each['message']}.")
    if not any(each["upheld"] for each in result["challenges"]):
        print(f"Nothing can be challenged. Rounds open to challenge: {result['open_rounds']:,}.")
