"""Orders and forecasts for members whose wallets the home keeps."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from peerwatt.chain.messages import Forecast, Message, Order, Orders, Signed
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.orders import OrderBook
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MAX_AMOUNT, MAX_ENERGY, MICRO
from peerwatt.markets.scenario import parse_household
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.membership import account_key
from peerwatt.oracle.roster import Roster


def order_sheets(book: OrderBook, roster: Roster, span: Span | None = None) -> list[Orders]:
    """One message for each member over `span` or, to keep the book's priority, for each slot."""
    sheets: dict[tuple[int, Span], list[Order]] = defaultdict(list)
    columns = book.member, book.slot, book.is_sell, book.energy, book.price
    for member, slot, is_sell, energy, price in zip(*(c.tolist() for c in columns), strict=True):
        order = Order(slot=slot, side="sell" if is_sell else "buy", energy=energy, price=price)
        sheets[roster[book.members[member]].number, span or Span(slot, 1)].append(order)
    return [
        Orders(member=number, first_slot=at.first, slot_count=at.count, version=0, orders=orders)
        for (number, at), orders in sheets.items()
    ]


def profiles_of(readings: Readings) -> dict[str, Json]:
    """Each member with any reading, as a scenario's household without assets."""
    demand, generation = np.maximum(readings.consumed, 0) / MICRO, readings.produced / MICRO
    return {
        name: {"demand_kwh": demand[:, i].tolist(), "generation_kwh": generation[:, i].tolist()}
        for i, name in enumerate(readings.members)
        if readings.known[:, i].any()
    }


def forecast_of(number: int, profile: Json, tariff: Tariff, slots: int, hours: float) -> Forecast:
    """With caps that no fair plan reaches: all they could use or make, at the top price."""
    home = parse_household(profile | {"id": str(number)}, slots, hours)
    energy = 4 * home.demand.sum() + home.generation.sum()
    energy += home.battery.power_kw * hours * slots if home.battery else 0
    price = max(np.abs(tariff.buy).max(), np.abs(tariff.sell).max()) + tariff.grid_fee
    return Forecast(
        member=number,
        first_slot=tariff.span.first,
        slot_count=tariff.span.count,
        version=0,
        payment_cap=min(math.ceil(energy * (price + tariff.local_fee)), MAX_AMOUNT),
        energy_cap=min(home.reach(hours), MAX_ENERGY),
        profile=json.dumps({key: value for key, value in profile.items() if key != "id"}),
    )


def sign_changes(
    community: Community, roster: Roster, span: Span, drafts: Sequence[Message]
) -> Iterator[Signed[Message]]:
    """Sign each draft that is not stored already, as the next version for its slots.

    Members with wallets of their own are left out: they sign for themselves.
    """
    if not drafts:
        return
    kind = type(drafts[0])
    stored = Archive(community).submissions(span, kind, {draft.member for draft in drafts})
    found, in_force = stored.in_force(kind)
    members = {member.number: member for member in roster}
    keys = {
        number: account_key(community, members[number]) for number in {d.member for d in drafts}
    }
    for draft in drafts:
        counting = set(in_force[draft.span.within(span), members[draft.member].column].tolist())
        rivals = [found[i].message for i in counting - {-1}]
        version = max((rival.version for rival in rivals), default=-1)
        if len(counting) == 1 and rivals == [draft.model_copy(update={"version": version})]:
            continue
        if key := keys[draft.member]:
            yield draft.model_copy(update={"version": version + 1}).signed(key, community.domain)
