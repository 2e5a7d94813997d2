"""Sets of flags that several commands take, and get as one value."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

Command = Callable[..., None]


class Flag(NamedTuple):
    type: Any
    metavar: str | None
    help: str
    variable: str | None = None  # in the environment


def flag_group(
    parameter: str, panel: str, flags: dict[str, Flag], combine: Callable[..., object]
) -> Callable[[Command], Command]:
    """A decorator that adds the flags, and passes `combine(**values)` to one parameter."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**options: Any) -> None:
            values = {name: options.pop(name, None) for name in flags}
            command(**options, **{parameter: combine(**values)})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != parameter]
        parameters = own + [_parameter(name, flag, panel) for name, flag in flags.items()]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _parameter(name: str, flag: Flag, panel: str) -> inspect.Parameter:
    option = typer.Option(
        "--" + name.replace("_", "-"),
        metavar=flag.metavar,
        help=flag.help,
        envvar=flag.variable,
        rich_help_panel=panel,
    )
    kind: Any = flag.type | None
    annotation = Annotated[kind, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
