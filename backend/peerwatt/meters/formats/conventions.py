"""Direction and unit, from whichever of header, label, flag and title speaks first."""

from collections.abc import Sequence
from dataclasses import replace

from peerwatt.core.errors import InputError
from peerwatt.meters.context import Context
from peerwatt.meters.formats import vocabulary
from peerwatt.meters.formats.preamble import Preamble
from peerwatt.meters.formats.values import Value
from peerwatt.meters.formats.vocabulary import UNITS, Meaning, Unit, label_meaning
from peerwatt.meters.series import Channel, Flow
from peerwatt.meters.tables.layout import Layout
from peerwatt.meters.tables.numbers import looks_blank
from peerwatt.meters.tables.records import TOTAL
from peerwatt.meters.tables.table import UnknownLayoutError
from peerwatt.meters.tables.words import Words

# Ausgrid's codes are kWh in its own layout, but copies in other layouts hold kW.
_AUSGRID = Words("gc cl gg")
_BEHIND_THE_METER = (Flow.CONSUMPTION, Flow.GENERATION)
_ENERGY = Words("energ* state reading* volume")


class Conventions:
    """`labels` holds the cells in the columns of labels, once for each kind of row."""

    def __init__(
        self,
        layout: Layout,
        preamble: Preamble,
        values: list[Value],
        labels: list[list[str]],
        context: Context,
    ) -> None:
        self._table, self._preamble, self._context = layout.table, preamble, context
        self._by_day = layout.value is not None
        headers = [value.meaning for value in values]
        said = [label_meaning(text) for texts in labels for text in texts]
        in_labels = {label.flow for label in said if label.flow}
        self._flows = in_labels | {header.flow for header in headers if header.flow}
        self._labelled = bool(in_labels) and len({header.flow for header in headers}) == 1
        self._has_controlled_load = any(own.controlled for own in headers + said)
        self._unit_places = {
            place for texts in labels for place, text in enumerate(texts) if text.lower() in UNITS
        }

    def settle(self, value: Value, texts: list[str], suffix: str) -> Meaning | None:
        """The whole meaning of a column in rows with these labels; none if it is not to be read."""
        title, own = self._table.title(value.column), value.meaning
        labels, label = [label_meaning(text) for text in texts], " ".join(texts)
        other_unit = any(
            not (labels[place].unit or looks_blank(texts[place])) for place in self._unit_places
        )
        if other_unit or any(said.other_energy for said in labels):
            self._context.warn(f"{self._table.name}: rows of {label!r} are not read")
            return None
        flow = own.flow if value.given else self._flow(own.flow, labels, title)
        if flow is None:
            self._context.warn(
                f"{self._table.name}: rows of {label!r} name no direction, and are not read"
            )
            return None
        if suffix and suffix not in UNITS:
            raise InputError(f"{self._table.name}: {title!r} holds {suffix}; expected energy")
        everything = [own, *labels]
        stated = [UNITS.get(suffix), *(said.unit for said in labels), own.unit]
        unit = own.unit if value.given and own.unit else next(filter(None, stated), None)
        register = " ".join(said.register for said in everything if said.register)
        taken = flow in (Flow.IMPORT, Flow.CONSUMPTION)
        if self._has_controlled_load and taken and not TOTAL.find(f"{title} {label}"):
            register = register or vocabulary.GENERAL  # the two are added
        return replace(
            own,
            flow=flow,
            unit=self._unit(unit, title, label),
            register=register,
            by_tariff=any(said.by_tariff for said in everything),
            cumulative=any(said.cumulative for said in everything),
            signed=any(said.signed for said in everything),
        )

    def _flow(self, flow: Flow | None, labels: list[Meaning], title: str) -> Flow | None:
        hinted = Flow(self._context.hints.direction) if self._context.hints.direction else None
        labels = [said for said in labels if not (said.solar and flow)]
        in_labels = [said.flow or (Flow.EXPORT if said.outward else None) for said in labels]
        said = sorted(filter(None, in_labels), key=_BEHIND_THE_METER.__contains__)
        if said and flow in (None, Flow.CONSUMPTION) and self._labelled:
            flow = said[0]
        # Portals write "consumption" over an export meter's values too.
        vague = self._flows == {Flow.CONSUMPTION}
        if hinted and (flow is None or vague):
            return hinted
        if hinted and flow and self._flows == {flow} and flow is not hinted:
            self._context.warn(
                f"{self._table.name} says that {title!r} is {flow.value}, so --direction is not"
                f" used; --column '{title}={hinted.value}' overrides the file"
            )
        disputed = vague and Flow.EXPORT in (*said, self._preamble.flow) and not self._labelled
        if disputed or not (flow or self._labelled or self._preamble.flow):
            raise UnknownLayoutError(
                f"{self._table.name} does not say clearly which way the energy in {title!r} flows;"
                " give --direction import, export, generation or net"
            )
        return flow if flow or self._labelled else self._preamble.flow

    def _unit(self, stated: Unit | None, title: str, label: str) -> Unit:
        hinted, name = UNITS.get(self._context.hints.unit or ""), self._table.name
        if stated and hinted and stated is not hinted:
            self._context.warn(
                f"{name} says that {title!r} is in {stated.name}, so --unit is not used;"
                f" --column '{title}=ROLE {hinted.name}' overrides the file"
            )
        if unit := stated or hinted or self._preamble.unit:
            return unit
        text = f"{title} {label}"
        if _AUSGRID.find(text) and self._by_day:
            return UNITS["kwh"]
        speaks_of_energy = vocabulary.meaning(text) != Meaning() or _ENERGY.find(text)
        if _AUSGRID.find(text) or vocabulary.POWER.find(text) or not speaks_of_energy:
            raise UnknownLayoutError(
                f"{name} gives no unit for {title!r}; give --unit kwh or wh for energy,"
                " or --unit kw or w for mean power"
            )
        self._context.warn(f"{name} gives no unit, so kWh is assumed; --unit overrides this")
        return UNITS["kwh"]


def prefer(
    offered: Sequence[tuple[Channel, int]], at_the_grid: bool, name: str, context: Context
) -> list[Flow | None]:
    """The flow under which to read each of a meter's channels, or none if another gives it.

    Of those with one flow, the lowest rank wins. `at_the_grid` says that the file is a utility's,
    whose "consumption" and "generation" are what crosses the meter.
    """
    flows = {channel.flow for channel, _ in offered}
    renamed = {flow: flow for flow in flows}
    for behind, crossing in zip(_BEHIND_THE_METER, (Flow.IMPORT, Flow.EXPORT), strict=True):
        if at_the_grid and behind in flows and crossing not in flows:
            renamed[behind] = crossing
    wanted = _wanted_flows(set(renamed.values()), name, context)
    result: list[Flow | None] = []
    for channel, rank in offered:
        rivals = [(r, bool(c.register)) for c, r in offered if c.flow is channel.flow]
        best = (rank, bool(channel.register)) == min(rivals)
        result.append(wanted.get(renamed[channel.flow]) if best else None)
    return result


def _wanted_flows(flows: set[Flow], name: str, context: Context) -> dict[Flow, Flow]:
    wanted = {flow: flow for flow in flows} | {Flow.CONSUMPTION: Flow.IMPORT}
    both_ways = Flow.EXPORT in flows and flows & {Flow.IMPORT, Flow.CONSUMPTION}
    behind = {Flow.CONSUMPTION, Flow.GENERATION} <= flows
    if Flow.NET in flows and both_ways:
        return _wanted_flows(flows - {Flow.NET}, name, context)
    if Flow.NET in flows:
        return {Flow.NET: Flow.NET}
    if behind and Flow.EXPORT not in flows:
        context.note(name, "consumption and generation are netted in each slot")
    if behind and Flow.EXPORT in flows and Flow.IMPORT not in flows:
        raise InputError(
            f"{name} has consumption, generation and export, so consumption may be the whole load"
            " or the import; give --column 'HEADER=import' for it, or =ignore for the export"
        )
    if Flow.IMPORT in flows:
        del wanted[Flow.IMPORT if behind and not both_ways else Flow.CONSUMPTION]
    if {Flow.IMPORT, Flow.GENERATION} == flows:
        context.warn(
            f"{name} has import and generation but no export, so generation is set against import"
            " in each slot; give --column 'HEADER=export' if it all went to the grid"
        )
    return wanted
