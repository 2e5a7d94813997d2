"""The files of a settlement, read and checked before anything is written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from peerwatt.chain.messages import MAX_SLOT_ENERGY
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.members import Applicant, Role, Source
from peerwatt.core.orders import OrderBook
from peerwatt.core.progress import Progress, silent
from peerwatt.core.readings import Readings
from peerwatt.markets.scenario import Scenario, parse_scenario
from peerwatt.markets.sdr import consumers
from peerwatt.meters.hints import NO_HINTS, Hints
from peerwatt.meters.json_file import read_json
from peerwatt.meters.load import load_readings
from peerwatt.meters.orders import read_orders
from peerwatt.oracle.agent import check_plausible

Warn = Callable[[str], None]

_MAX_STANDING_ORDERS = 2_000_000


@dataclass(frozen=True)
class Job:
    """`files` are meter files and at most one scenario, which its ending marks."""

    files: Sequence[Path] = ()
    orders: Path | None = None
    market: Mapping[str, object] = field(default_factory=dict)  # where not the home's settings
    hints: Hints = NO_HINTS
    forecast_error: float = 0.0  # of the bids and forecasts that are made from readings
    seed: int = 0
    progress: Progress = silent
    warn: Warn = lambda _: None


@dataclass(frozen=True, eq=False)
class Sources:
    """Without readings, the meters are taken to follow the scenario's schedules."""

    calendar: Calendar
    span: Span
    readings: Readings | None = None
    book: OrderBook | None = None
    scenario: Scenario | None = None
    scenario_json: Json | None = None

    def applicants(self) -> list[Applicant]:
        """Everyone who is named, as far as the files describe them."""
        sells: dict[str, bool] = {}
        fossil: set[str] = set()
        if self.readings:
            sells |= zip(self.readings.members, (~consumers(self.readings)).tolist(), strict=True)
        if book := self.book:
            sellers = set(book.member[book.is_sell].tolist())
            sells |= {n: sells.get(n, False) or i in sellers for i, n in enumerate(book.members)}
            fossil = {name for i, name in enumerate(book.members) if book.fossil[i]}
        for home in self.scenario.members if self.scenario else ():
            sells[home.id] = sells.get(home.id) or bool(home.generation.any() or home.battery)
        return [
            Applicant(name, role=Role(is_seller), source=Source(name in fossil))
            for name, is_seller in sells.items()
        ]


def read_sources(job: Job, calendar: Calendar | None, owners: Mapping[str, str]) -> Sources:
    hints, warn = job.hints, job.warn
    scenarios = [path for path in job.files if path.suffix.lower() == ".json"]
    meter_files = [path for path in job.files if path not in scenarios]
    if len(scenarios) > 1:
        raise InputError("give one scenario at a time")
    sources = _read_scenario(scenarios[0], calendar) if scenarios else None
    if meter_files:
        loaded = load_readings(
            meter_files, hints, sources.calendar if sources else calendar, owners
        )
        for warning in loaded.warnings:
            warn(warning)
        readings = loaded.readings
        if sources:
            readings = readings.window(sources.span)
        check_plausible(readings)
        sources = replace(sources or Sources(readings.calendar, readings.span), readings=readings)
    if sources is None:
        raise InputError("give the meter files, or a scenario")
    if job.orders:
        sources = replace(sources, book=_read_book(job.orders, sources, hints, warn))
    return sources


def series_of(data: Json, scenario: Scenario, span: Span) -> Json:
    """A part of a scenario's JSON, with each series cut to `span`."""
    cut: Json = {}
    for key, value in data.items():
        if isinstance(value, dict):
            value = series_of(value, scenario, span)
        elif isinstance(value, list) and len(value) == scenario.span.count and key != "position_km":
            value = value[span.within(scenario.span)]
        cut[key] = value
    return cut


def _read_scenario(path: Path, calendar: Calendar | None) -> Sources:
    data = read_json(path)
    try:
        scenario = parse_scenario(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    own = scenario.calendar
    if calendar and (own.slot_minutes, own.offset) != (calendar.slot_minutes, calendar.offset):
        raise InputError(
            f"{path}: its {own.slot_minutes}-minute slots in {own.zone} are not the home's, of "
            f"{calendar.slot_minutes} minutes in {calendar.zone}; use another --home"
        )
    return Sources(calendar or own, scenario.span, scenario=scenario, scenario_json=data)


def _read_book(path: Path, sources: Sources, hints: Hints, warn: Warn) -> OrderBook:
    found, span = read_orders(path, sources.calendar, hints), sources.span
    for refusal in found.refused:
        warn(refusal)
    book = found.book
    too_large = book.energy > MAX_SLOT_ENERGY
    outside = found.timed & ((book.slot < span.first) | (book.slot >= span.end))
    for rows, reason in ((too_large, "is too large"), (outside, "is for a slot without readings")):
        for row in found.rows[rows].tolist():
            warn(f"{path}, row {row}: refused, as the order {reason}")
    book = book[~too_large & ~outside]
    if found.timed:
        return book
    if len(book) * span.count > _MAX_STANDING_ORDERS:
        raise InputError(f"{path} gives no times, and is too long to repeat in every slot")
    if span.count > 1:
        warn(f"{path} gives no times, so its orders stand in each of the {span.count:,} slots")
    slots = np.repeat(np.arange(span.first, span.end), len(book))
    return replace(book[np.tile(np.arange(len(book)), span.count)], slot=slots)
