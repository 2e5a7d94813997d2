"""`peerwatt inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peerwatt.cli.file_options import with_hints
from peerwatt.cli.options import AsJson, MeterFiles
from peerwatt.cli.output import note, print_json, print_table, warn
from peerwatt.core.errors import InputError

if TYPE_CHECKING:
    from peerwatt.meters.hints import Hints

_COLUMNS = {
    "import_kwh": "Import kWh",
    "export_kwh": "Export kWh",
    "intervals": "Intervals",
    "first_start": "First start",
    "last_start": "Last start",
    "missing_slots": "Missing",
    "estimated_slots": "Estimated",
}
_SHOWN_RUNS = 5


@with_hints
def inspect(
    files: MeterFiles,
    hints: "Hints",
    save_profile: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the flags that read these files, for --profile."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say how meter files are read, with their totals, gaps and oddities."""
    from peerwatt.meters.report import describe

    if save_profile and save_profile.suffix.lower() != ".toml":
        raise InputError(f"--save-profile is {save_profile}; expected a name that ends in .toml")
    report = describe(files, hints)
    if save_profile:
        hints.save(save_profile)
        note(f"saved; next time give --profile {save_profile}")
    for warning in report["warnings"]:
        warn(warning)
    if as_json:
        print_json(report)
    else:
        _print_report(report)


def _print_report(report: dict[str, Any]) -> None:
    for name, notes in report["files"].items():
        print(_printable(name))
        for line in notes:
            print(f"  {_printable(line)}")
    print(f"\nSlots of {report['slot_minutes']} minutes in {report['timezone']}\n")
    meters = report["meters"].items()
    print_table(
        ["Meter", *_COLUMNS.values()],
        ([name, *(meter[key] for key in _COLUMNS)] for name, meter in meters),
    )
    runs = []
    for name, meter in meters:
        for key, kind in (("gaps", "missing"), ("estimates", "estimated")):
            shown = meter[key][:_SHOWN_RUNS]
            runs += [[name, kind, run["from"], run["to"], run["slots"]] for run in shown]
            if rest := meter[f"{kind}_slots"] - sum(run["slots"] for run in shown):
                runs.append([name, kind, "later", "", rest])
    if runs:
        print()
        print_table(["Meter", "Quality", "From", "To", "Slots"], runs)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)
