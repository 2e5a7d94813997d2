"""Green Button (NAESB ESPI): an Atom feed whose entries are tied together by their links."""

import io
import re
from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.meters.context import Context
from peerwatt.meters.counters import Trend, trend
from peerwatt.meters.series import Channel, Flow, Series
from peerwatt.meters.tables.table import UnknownLayoutError
from peerwatt.meters.tables.zones import fixed_zone

_WATT_HOURS = "72"
_FLOWS = {"1": Flow.IMPORT, "19": Flow.EXPORT, "4": Flow.NET}
_ELECTRICITY = ("0", "1", "2")  # commodity: not stated, secondary or primary metered
_CUMULATIVE = ("1", "2", "3", "9")  # bulk quantity, two kinds of cumulative, and summation
# Edited, from a reference day, interpolated, questionable, forecast, mixed, normalised for weather.
_ESTIMATED = frozenset(("7", "8", "9", "10", "12", "13", "15"))
_SUMMER_TIME_ZONES = {
    -4: "America/Halifax",
    -5: "America/New_York",
    -6: "America/Chicago",
    -7: "America/Denver",
    -8: "America/Los_Angeles",
    -9: "America/Anchorage",
}
_KINDS = ("MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")
_YEAR_1990, _YEAR_2100 = 631_152_000, 4_102_444_800


class _Reading(NamedTuple):
    start: str
    duration: str
    value: str
    flags: list[str]


@dataclass
class _Entry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[_Reading] = field(default_factory=list)

    @property
    def address(self) -> str:
        return next(iter(self.links["self"] + self.links["up"]), "")


def read_green_button(data: bytes, name: str, context: Context) -> list[Series]:
    entries: dict[str, list[_Entry]] = defaultdict(list)
    for entry in _entries(data, name):
        entries[entry.kind].append(entry)
    if not entries["IntervalBlock"]:
        raise UnknownLayoutError(
            f"{name} is XML or HTML without Green Button intervals; export the data as CSV or XLSX"
        )
    context.note(name, "Green Button")
    if entries["LocalTimeParameters"]:
        context.format_zone = _zone(entries["LocalTimeParameters"][0].fields)
    owners = {link: entry for entry in entries["MeterReading"] for link in _claims(entry)}
    types = {entry.address: entry for entry in entries["ReadingType"]}
    channels: dict[tuple[str, str], list[_Reading]] = defaultdict(list)
    for block in entries["IntervalBlock"]:
        links = [*block.links["up"], block.address.partition("/IntervalBlock")[0]]
        owner = next((owners[link] for link in links if link in owners), block)
        linked = [link for link in owner.links["related"] if link in types] or list(types)
        if len(linked) != 1:
            raise InputError(
                f"{name}: the intervals at {block.address!r} are not linked to one ReadingType,"
                " so their unit is unknown; download the file again"
            )
        point = re.search("UsagePoint/([^/]+)", f"{owner.address}/ {block.address}")
        channels[point[1] if point else "", linked[0]] += block.readings
    found = [
        _series(meter, types[link].fields, readings, name, context)
        for (meter, link), readings in channels.items()
    ]
    return _without_redundant([series for series in found if series])


def _entries(data: bytes, name: str) -> list[_Entry]:
    entries, entry = [], _Entry()
    # The text is UTF-8 by now, whatever its declaration says.
    stream = io.BytesIO(re.sub(rb"^\s*<\?xml\s[^>]*>", b"", data, count=1))
    try:
        for _, element in iterparse(stream):
            tag = _tag(element)
            if tag == "IntervalReading":
                entry.readings.append(_interval(element))
                element.clear()
            elif tag in _KINDS:
                entry.kind, entry.fields = tag, _leaves(element)
            elif tag == "entry":
                for link in (child for child in element if _tag(child) == "link"):
                    entry.links[link.get("rel", "")].append(link.get("href", "").rstrip("/"))
                entries.append(entry)
                entry = _Entry()
                element.clear()
    except DefusedXmlException:
        raise InputError(
            f"{name} declares XML entities, which are not read; remove its DOCTYPE"
        ) from None
    except ParseError as error:
        raise InputError(
            f"{name} is not well-formed XML ({error}); download it again, as Green Button or CSV"
        ) from None
    return entries


def _interval(element: Element) -> _Reading:
    leaves = _leaves(element)
    flags = [(child.text or "").strip() for child in element.iter() if _tag(child) == "quality"]
    return _Reading(
        leaves.get("start", ""), leaves.get("duration", ""), leaves.get("value", ""), flags
    )


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _leaves(element: Element) -> dict[str, str]:
    return {_tag(child): text for child in element.iter() if (text := (child.text or "").strip())}


def _claims(reading: _Entry) -> list[str]:
    blocks = [link for link in reading.links["related"] if "IntervalBlock" in link]
    return reading.links["self"] + blocks


def _zone(fields: dict[str, str]) -> str | None:
    offset = fields.get("tzOffset", "")
    if not re.fullmatch("-?[0-9]{1,5}", offset) or abs(int(offset)) > 14 * 3600:
        return None
    summer = (
        _SUMMER_TIME_ZONES.get(int(offset) // 3600) if fields.get("dstOffset") == "3600" else ""
    )
    return summer or fixed_zone(int(offset))


def _series(
    meter: str,
    kind: dict[str, str],
    readings: list[_Reading],
    name: str,
    context: Context,
) -> Series | None:
    unit, direction = kind.get("uom"), kind.get("flowDirection", "0")
    if direction == "0":
        flow: Flow | None = Flow(context.hints.direction or "import")
    else:
        flow = _FLOWS.get(direction)
    if unit != _WATT_HOURS or kind.get("commodity", "0") not in _ELECTRICITY:
        context.note(name, f"{meter}: unit {unit} with flow direction {direction} is not read")
        return None
    if not flow:
        context.warn(f"{name}: Wh of {meter} with flow direction {direction} are not read")
        return None
    power = kind.get("powerOfTenMultiplier", "0")
    if not re.fullmatch("-?[0-9]{1,2}", power):
        raise InputError(f"{name}: powerOfTenMultiplier is {power!r}; expected a small integer")
    rows = [_reading(reading, kind, int(power), name) for reading in readings]
    start, length, energy, quality = np.array(sorted(rows), np.int64).reshape(-1, 4).T
    # Some utilities label interval values as bulk quantities, so the values must agree.
    cumulative = (
        kind.get("accumulationBehaviour") in _CUMULATIVE and trend(energy) is Trend.COUNTING
    )
    if flow is Flow.EXPORT and not (energy > 0).any():
        energy = -energy
    if flow is not Flow.NET and (energy < 0).any():
        raise InputError(
            f"{name}: the {flow.value} of {meter} at {context.show(start[energy.argmin()])} is"
            " negative; ask the utility for a corrected file"
        )
    context.note(name, f"{meter}: {flow.value} in Wh times 10^{power}")
    end, lines = start + length, np.zeros(len(start), np.int32)
    channel, flags = Channel(meter, flow), quality.astype(np.uint8)
    return Series(
        channel, name, end if cumulative else start, end, energy, flags, lines, cumulative
    )


def _reading(
    reading: _Reading, kind: dict[str, str], power: int, name: str
) -> tuple[int, int, int, int]:
    start, length, value, flags = reading
    doubtful = _ESTIMATED.intersection(flags or [kind.get("defaultQuality")])
    quality = Quality.ESTIMATED if doubtful else Quality.ACTUAL
    try:
        first, seconds = (
            int(start.removesuffix(".0")),
            int(length or kind.get("intervalLength", "")),
        )
        energy = Decimal(value or 0).scaleb(power + 3)
        sound = _YEAR_1990 <= first < first + seconds < _YEAR_2100 and abs(energy) < 10**18
    except (ArithmeticError, ValueError):
        sound = False
    if not sound:
        raise InputError(
            f"{name}: an IntervalReading has start {start!r}, duration {length!r} and value"
            f" {value!r}; expected a Unix time, seconds and a number"
        )
    return first, seconds, round(energy), quality if value else Quality.MISSING


def _without_redundant(found: list[Series]) -> list[Series]:
    """Net energy beside both directions adds nothing; beside one, it gives the other too."""
    flows = defaultdict(set)
    for series in found:
        flows[series.channel.meter].add(series.channel.flow)

    def needed(channel: Channel) -> bool:
        own = flows[channel.meter]
        return Flow.NET not in own or (channel.flow is Flow.NET) != (len(own) == 3)

    return [series for series in found if needed(series.channel)]
