"""`statement`."""

import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.options import From, To
from peerwatt.cli.output import note, progress, warn
from peerwatt.core.errors import InputError

if TYPE_CHECKING:
    from peerwatt.oracle.roster import Member


class Form(StrEnum):
    HTML = "html"
    CSV = "csv"
    XLSX = "xlsx"


@with_home
def statement(
    member: Annotated[
        str | None, typer.Option(metavar="ID", help="Whose. Default: a file for each member.")
    ] = None,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="In place of --from and --to.")
    ] = None,
    start: From = None,
    stop: To = None,
    form: Annotated[
        Form | None, typer.Option("--format", help="Default: the output's ending, or html.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A file for one member, or a folder for all."),
    ] = None,
    *,
    place: Place,
) -> None:
    """Write statements: energy and money by kind, the saving, and every slot."""
    from peerwatt.oracle.statements import render, statements

    if member is None and output is None:
        raise InputError("give --member ID, or --output FOLDER for everyone's statements")
    ending = output.suffix.lower()[1:] if output and member else ""
    form = form or (Form(ending) if ending in tuple(Form) else Form.HTML)
    if output is None and form is Form.XLSX and sys.stdout.isatty():
        raise InputError("a workbook cannot be shown here; give --output FILE.xlsx")
    period = place.home().calendar.period(*_bounds(month, start, stop))
    with place.open() as community, progress() as report:
        ids = [member] if member else community.roster().ids
        for done, found in enumerate(statements(community, ids, period)):
            report("Writing statements", done, len(ids))
            if not found.bills:
                warn(f"nothing is settled for {found.member.id!r} in this period")
            content = render(found, form.value)
            if output is None:
                sys.stdout.buffer.write(content)
            elif member:
                _write(output, content)
            elif found.bills:
                _write(output / f"{_file_stem(found.member)}.{form.value}", content)
    if output:
        note(f"Written to {output}")


def _bounds(
    month: str | None, start: str | None, stop: str | None
) -> tuple[str | None, str | None]:
    if month is None:
        return start, stop
    match = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", month)
    if not match or start or stop:
        raise InputError(
            f"--month is {month!r}; expected one such as 2025-06, and no --from or --to"
        )
    year, number = divmod(int(match[1]) * 12 + int(match[2]), 12)
    return f"{month}-01", f"{year:04}-{number + 1:02}-01"


def _file_stem(member: "Member") -> str:
    """The number keeps apart ids that differ only in what a file name cannot hold."""
    plain = re.sub(r"[^\w-]+", "_", member.id)[:60]
    return f"{member.number}-{plain}"


def _write(path: Path, content: bytes) -> None:
    from peerwatt.core.files import write_atomically

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
