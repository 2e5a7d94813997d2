"""A comparison as one HTML file, with no script and nothing to fetch."""

import os
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from peerwatt import __version__
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.files import write_atomically
from peerwatt.study import charts, wording


def check_target(path: Path) -> None:
    """Fail before the study, not after it, and never write over a meter file."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"--html is {path}; expected the name of a file that ends in .html")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}; choose a folder that exists and is yours")


def write_report(result: Json, path: Path) -> None:
    pages = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    pages.filters["number"] = _number
    template, style = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("report.html", "report.css")
    )
    runs = wording.runs(result)
    page = pages.from_string(template).render(
        runs=runs,
        names=[name for name in wording.LABELS if any(name in run["mechanisms"] for run in runs)],
        labels=wording.LABELS,
        style=style,
        wording=wording,
        charts=charts,
        version=__version__,
    )
    try:
        write_atomically(path, page)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _number(value: float | None) -> str:
    if value is None:
        return "–"
    text = f"{value:,}" if isinstance(value, int) else f"{round(value, 2) + 0.0:,.2f}"
    return text.replace("-", "−")
