"""The data of the picture that explains a round's mechanism.

The public gets what follows from the chain. A member also gets their own part of a plan, and
figures of the others that bear neither name nor number. The operator gets all.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.flows import flows
from peerwatt.core.ledger import Kind
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets import auction, sdr
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.records import RoundRecord
from peerwatt.oracle.roster import Roster
from peerwatt.web.figures import Committed, figures, inside
from peerwatt.web.orders import cleared
from peerwatt.web.supply import group
from peerwatt.web.viewer import Viewer

_LEAST_CROWD = 3  # a sum of fewer batteries would give one away
_BATTERY_SERIES = ("charge_kwh", "discharge_kwh", "level_kwh")


def picture(community: Community, viewer: Viewer, record: RoundRecord, slot: int | None) -> Json:
    """Empty until the round is cleared. Without a slot, it takes the one that traded most."""
    if record.current is None:
        return {}
    source = Committed(community, record, record.current)
    if slot is None:
        slot = record.span.first + int(figures(source, record.span).by_slot["bought_kwh"].argmax())
    painter = _Painter(source, viewer, slot)
    name = record.terms.mechanism
    if name in ("sdr", "sharing"):
        return painter.hub() if name == "sdr" else painter.shares()
    if viewer.role == "public" or record.plan is None:
        return {}
    if name in ("auction", "pool"):
        return painter.curves()
    if "detail" not in painter.report:
        return {}
    return painter.bargain() if name == "bargain" else painter.areas()


@lru_cache(4)
def plan_report(plan: Committed) -> Json:
    return Archive(plan.community).report(plan.record, plan.revision)


@dataclass(frozen=True)
class _Painter:
    source: Committed
    viewer: Viewer
    slot: int

    @cached_property
    def roster(self) -> Roster:
        return self.viewer.roster(self.source.community)

    @cached_property
    def plan(self) -> Committed:
        record = self.source.record
        assert record.plan
        return Committed(self.source.community, record, record.plan)

    @property
    def report(self) -> Json:
        return plan_report(self.plan)

    def hub(self) -> Json:
        span = Span(self.slot, 1)
        lines = inside(self.source.lines(), span).of_kind(Kind.HUB, Kind.HUB_GRID)
        if (column := sdr.hubs(lines).get(self.slot)) is None:
            return {"slot": self.slot, "hub": None}
        energy, member = flows(lines, span, len(self.roster)), self.roster.members[column]
        sides = {"sellers": np.maximum(-energy.net[0], 0), "buyers": np.maximum(energy.net[0], 0)}
        hub = {
            "label": member.name or member.id,
            "grid_import_kwh": from_micro(energy.grid_import.sum()),
            "grid_export_kwh": from_micro(energy.grid_export.sum()),
            **{name: group(kwh, self.roster, self.viewer.number)[0] for name, kwh in sides.items()},
        }
        return {"slot": self.slot, "hub": hub}

    def shares(self) -> Json:
        """How much of each party's demand the shared energy covered."""
        energy = flows(self.source.lines(), self.source.record.span, len(self.roster))
        shared = energy.bought.sum(axis=0)
        demand = shared + energy.grid_import.sum(axis=0)
        parties, place = group(demand, self.roster, self.viewer.number)
        received = np.bincount(place, shared, len(parties)) / MICRO
        pairs = zip(parties, received.tolist(), strict=False)
        return {"shares": [party.model_dump() | {"shared_kwh": kwh} for party, kwh in pairs]}

    def curves(self) -> Json:
        terms, book = self.source.record.terms, cleared(self.plan).book
        uniform = terms.mechanism == "pool"
        found = auction.curves(book, self.slot, terms.tariff.carbon_tax, uniform)
        return {"slot": self.slot, "curves": found}

    def bargain(self) -> Json:
        detail = self.report["detail"]
        stores = [s for s in detail["schedules"].values() if any(s["level_kwh"] + s["charge_kwh"])]
        batteries = None
        if stores and (self.viewer.is_operator or len(stores) >= _LEAST_CROWD):
            sums = {key: np.sum([s[key] for s in stores], axis=0) for key in _BATTERY_SERIES}
            batteries = {key: values.round(6).tolist() for key, values in sums.items()}
            batteries |= {"count": len(stores), "start": self._starts}
        members = self.report["members"]
        gains = [self._who(number) | {"gain": row["gain"]} for number, row in members.items()]
        gains.sort(key=lambda row: (-row["gain"], not row["you"]))
        return {"batteries": batteries, "gains": gains, "residuals": detail["residuals"]}

    def areas(self) -> Json:
        """A member sees their own area alone: the whole map could be matched with the trades."""
        detail, own = self.report["detail"], str(self.viewer.number)
        positions, pooled = detail["positions_km"], self.report["totals"]["neighbours"] == "all"
        areas = {} if pooled else detail["areas"]
        links = [(seller, buyer) for seller, buyers in areas.items() for buyer in buyers]
        if not self.viewer.is_operator:
            links = [link for link in links if own in link]
            near = {own}.union(*links)
            positions = {number: at for number, at in positions.items() if number in near}
        order = sorted(positions, key=positions.get)  # the registry's order would name them
        place = {number: i for i, number in enumerate(order)}
        return {
            "homes": [
                self._who(number) | {"km": positions[number], "sells": number in detail["areas"]}
                for number in order
            ],
            "links": sorted([place[seller], place[buyer]] for seller, buyer in links),
            "tariffs": detail["prices"] | {"start": self._starts},
        }

    def _who(self, name: str) -> Json:
        number = int(name)
        member = self.roster.members[number - FIRST_MEMBER]
        label = member.name or member.id if self.viewer.may_see(number) else None
        return {"label": label, "you": number == self.viewer.number}

    @property
    def _starts(self) -> list[str]:
        return plan_starts(self.source.community, self.source.record)


def plan_starts(community: Community, record: RoundRecord) -> list[str]:
    """The times of a schedule's values. A scenario may cover only a part of its round."""
    first, count = Archive(community).options(record.terms)["horizon"]
    return [community.calendar.start(slot).isoformat() for slot in range(first, first + count)]
