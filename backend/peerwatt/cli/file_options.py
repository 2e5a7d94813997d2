"""The flags that say how to read a file, for every command that takes one."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from peerwatt.cli.flag_groups import Flag, flag_group

if TYPE_CHECKING:
    from peerwatt.meters.hints import Hints

# All but `profile` and `column` are fields of Hints.
_FLAGS = {
    "timezone": Flag(str, "ZONE", "Zone of times without an offset: Europe/Vienna, UTC+10:00."),
    "unit": Flag(str, "UNIT", "Unit where the file gives none: kwh, wh, mwh, or mean kw, w, mw."),
    "direction": Flag(str, "WAY", "import, export, generation, or net (import less export)."),
    "stamps": Flag(str, "WHICH", "Whether a time is the start or the end of its interval."),
    "values": Flag(str, "KIND", "interval, or cumulative for the readings of a counter."),
    "date_order": Flag(str, "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2025."),
    "decimal": Flag(str, "MARK", "point or comma, for numbers such as 1,234."),
    "encoding": Flag(str, "NAME", "Code page of a file that is not Unicode, such as cp1250."),
    "sheet": Flag(str, "NAME", "The one sheet of a workbook to read."),
    "slot_minutes": Flag(int, "N", "Length of a slot, if not that of the file's intervals."),
    "meter": Flag(str, "ID", "Meter id for files that hold none. Default: the file's name."),
    "column": Flag(list[str], "HEADER=ROLE", "What a column holds: 'Usage=import kw'. Repeatable."),
    "profile": Flag(Path, "FILE", "These flags as saved by `inspect --save-profile`."),
}


def _hints(profile: Path | None, column: list[str] | None, **flags: Any) -> "Hints":
    from peerwatt.meters.hints import Hints

    hints = Hints(**flags, columns=tuple(column or ()))
    return hints.over(Hints.load(profile)) if profile else hints


with_hints = flag_group("hints", "Reading files", _FLAGS, _hints)
