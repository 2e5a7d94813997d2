"""Each table or feed in a file, to the reader of its format."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.meters.context import Context
from peerwatt.meters.formats import eda, eiep, nem12, portal
from peerwatt.meters.series import Series
from peerwatt.meters.tables.dates import DAY, HOUR
from peerwatt.meters.tables.records import warn_of_code_page
from peerwatt.meters.tables.sources import Document, read_documents
from peerwatt.meters.tables.table import Table, UnknownLayoutError


def read_series(path: Path, context: Context) -> list[Series]:
    """Sheets and archived files that hold no readings are passed over, if others hold some."""
    found: list[Series] = []
    passed: list[tuple[int, UnknownLayoutError]] = []
    is_report = False
    for document in read_documents(path, context.hints):
        is_report |= isinstance(document.content, Table) and eda.is_eda(document.content)
        try:
            found += _name(_read(document, context), document, path, context)
        except UnknownLayoutError as error:
            passed.append((len(document.content), error))
            context.notes.pop(document.name, None)
    if not found:
        if passed:
            raise max(passed, key=lambda entry: entry[0])[1]
        raise InputError(f"{path} holds no readings of electricity; export a period with data")
    # Beside its readings, an EDA report always has a sheet of totals.
    if not is_report:
        for _, reason in passed:
            context.warn(f"not read: {reason}")
    return _without_summaries(found, context)


def _read(document: Document, context: Context) -> list[Series]:
    content = document.content
    if isinstance(content, bytes):
        from peerwatt.meters.formats.green_button import read_green_button

        return read_green_button(content, document.name, context)
    if content.encoding:
        context.note(document.name, f"{content.encoding} text, split at {content.separator!r}")
    if nem12.is_nem12(content):
        return nem12.read_nem12(content, context)
    if eda.is_eda(content):
        return eda.read_eda(content, context)
    if eiep.is_eiep(content):
        return eiep.read_eiep(content, context)
    found = portal.read_portal(content, context)
    warn_of_code_page(content, (series.channel.meter for series in found), context)
    return found


def _name(found: list[Series], document: Document, path: Path, context: Context) -> list[Series]:
    """A file without a meter id is known by its name, so that households never merge unseen."""
    if all(series.channel.meter for series in found):
        return found
    meter = context.hints.meter or document.stem or path.name
    if not context.hints.meter:
        first = context.named_after.setdefault(meter, path)
        if first.resolve().parent != path.resolve().parent:
            raise InputError(
                f"{first} and {path} hold no meter id and have the same name; rename each after"
                " its meter, or give --meter if they are one"
            )
        if len(context.named_after) == 2:
            context.warn(
                "files without a meter id are read as one meter each, named after the file;"
                " give --meter if they are all the same one"
            )
    context.note(document.name, f"no meter id, so the meter is called {meter}")
    return [replace(s, channel=replace(s.channel, meter=s.channel.meter or meter)) for s in found]


def _without_summaries(found: list[Series], context: Context) -> list[Series]:
    """Daily or monthly totals that stand beside the intervals would count the energy twice."""
    by_channel = defaultdict(list)
    for series in found:
        by_channel[series.channel].append(series)
    kept = []
    for parts in by_channel.values():
        fine = [part for part in parts if len(parts) == 1 or part.usual_length() < DAY - HOUR]
        if fine and len(fine) < len(parts):
            context.note(
                fine[0].source, "daily or monthly totals beside the intervals are not read"
            )
        kept += [_without_summary_rows(part, context) for part in fine] or parts
    return kept


def _without_summary_rows(series: Series, context: Context) -> Series:
    long = series.end - series.start >= DAY - HOUR
    if not long.any():
        return series
    starts = np.sort(series.start[~long & (series.quality != Quality.MISSING)])
    covers = long & (np.searchsorted(starts, series.start) < np.searchsorted(starts, series.end))
    if covers.any():
        context.note(series.source, "daily or monthly totals among the intervals are not read")
    return series.take(~covers)
