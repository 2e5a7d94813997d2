"""Results go to standard output; progress and warnings go to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_MEMBER_COLUMNS = {
    "net_cost": "Cost",
    "baseline_cost": "Grid only",
    "gain": "Gain",
    "payment": "Payment",
    "bought_kwh": "Bought kWh",
    "sold_kwh": "Sold kWh",
    "grid_import_kwh": "Import kWh",
    "grid_export_kwh": "Export kWh",
}


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{round(value, 2) + 0.0:,.2f}"
    if isinstance(value, int):
        return f"{value:,}"
    # A name from a file must not steer the terminal.
    return "" if value is None else "".join(c if c.isprintable() else "?" for c in str(value))


def print_json(result: object) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, numbers to the right. Nothing is ever cut short."""
    body = list(rows)
    text = [list(headers), *([_cell(value) for value in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*text, strict=True)]
    numeric = [any(isinstance(row[i], int | float) for row in body) for i in range(len(headers))]
    text.insert(1, ["-" * width for width in widths])
    for row in text:
        cells = zip(row, widths, numeric, strict=True)
        print("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def print_facts(facts: dict[str, Any]) -> None:
    """Print the plain values of a JSON object, one to a line."""
    shown = {
        key.replace("_", " ").replace("kwh", "kWh").replace("co2", "CO2"): _cell(value)
        for key, value in facts.items()
        if not isinstance(value, dict | list) and value is not None
    }
    width = max(map(len, shown), default=0)
    for key, value in shown.items():
        print(f"{key.ljust(width)}  {value}")


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    """Print `{"totals", "members"}` as JSON, or as a table of members with the totals below."""
    if as_json:
        print_json(summary)
        return
    members = summary["members"]
    keys = [key for key in _MEMBER_COLUMNS if any(key in row for row in members.values())]
    print_table(
        ["Member", *(_MEMBER_COLUMNS[key] for key in keys)],
        ([name, *(row.get(key) for key in keys)] for name, row in members.items()),
    )
    print()
    print_facts(summary["totals"])


def note(message: str) -> None:
    print(_cell(message), file=sys.stderr)


def warn(message: str) -> None:
    note(f"warning: {message}")


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yields `report(task, done, total)`, which draws one bar for each task on a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID

    console = Console(stderr=True)
    tasks: dict[str, TaskID] = {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bars:

        def report(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
            bars.update(tasks[task], completed=done, total=total)

        yield report


def print_result(facts: dict[str, Any], as_json: bool) -> None:
    (print_json if as_json else print_facts)(facts)


def print_rows(
    name: str, rows: Sequence[dict[str, Any]], columns: dict[str, str], as_json: bool
) -> None:
    """Print `{name: rows}` as JSON, or the keys in `columns` as a table under their headings."""
    if as_json:
        print_json({name: rows})
    else:
        print_table(list(columns.values()), ([row.get(key) for key in columns] for row in rows))
