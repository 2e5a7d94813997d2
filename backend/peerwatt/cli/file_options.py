"""The flags that say how to read a file, for every command that takes one."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

_PANEL = "Reading files"
# Parameter: its type, metavar and help. All but `profile` and `column` are fields of Hints.
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "timezone": (str, "ZONE", "Zone of times without an offset: Europe/Vienna, UTC+10:00."),
    "unit": (str, "UNIT", "Unit where the file gives none: kwh, wh, mwh, or mean kw, w, mw."),
    "direction": (str, "WAY", "import, export, generation, or net (import less export)."),
    "stamps": (str, "WHICH", "Whether a time is the start or the end of its interval."),
    "values": (str, "KIND", "interval, or cumulative for the readings of a counter."),
    "date_order": (str, "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2025."),
    "decimal": (str, "MARK", "point or comma, for numbers such as 1,234."),
    "encoding": (str, "NAME", "Code page of a file that is not Unicode, such as cp1250."),
    "sheet": (str, "NAME", "The one sheet of a workbook to read."),
    "slot_minutes": (int, "N", "Length of a slot, if not that of the file's intervals."),
    "meter": (str, "ID", "Meter id for files that hold none. Default: the file's name."),
    "column": (list[str], "HEADER=ROLE", "What a column holds: 'Usage=import kw'. Repeatable."),
    "profile": (Path, "FILE", "These flags as saved by `inspect --save-profile`."),
}


def with_hints(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the file flags, and pass them to its `hints` parameter as one `Hints`."""

    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        from peerwatt.meters.hints import Hints

        flags = {name: options.pop(name, None) for name in _FLAGS}
        profile, columns = flags.pop("profile"), flags.pop("column")
        hints = Hints(**flags, columns=tuple(columns or ()))
        command(*arguments, **options, hints=hints.over(Hints.load(profile)) if profile else hints)

    # Only the others are evaluated, so `Hints` need not be imported where it is annotated.
    parameters = [
        own.replace(annotation=eval(own.annotation, inspect.unwrap(command).__globals__))
        if isinstance(own.annotation, str)
        else own
        for own in inspect.signature(command).parameters.values()
        if own.name != "hints"
    ]
    parameters += [_flag(name, *details) for name, details in _FLAGS.items()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _flag(name: str, kind: Any, metavar: str, text: str) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=_PANEL)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )
