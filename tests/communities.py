"""Small communities on a real devnet, for tests."""

from contextlib import contextmanager

import numpy as np

from peerwatt.chain import messages
from peerwatt.core.calendar import Calendar, Span
from peerwatt.core.members import Applicant, Role, Source
from peerwatt.core.readings import Readings
from peerwatt.core.units import format_micro
from peerwatt.oracle.community import open_community
from peerwatt.oracle.config import Config
from peerwatt.oracle.home import Home
from peerwatt.oracle.membership import account_key, meter_key, register
from peerwatt.oracle.offers import Offers
from peerwatt.oracle.settler import Settler

CALENDAR = Calendar(60, "Europe/Vienna")
MEMBERS = (
    Applicant("ann", role=Role.PROSUMER),
    Applicant("bob"),
    Applicant("cat"),
    Applicant("gen", role=Role.PROSUMER, source=Source.FOSSIL),
)
IDS = tuple(member.id for member in MEMBERS)


def day(number=0, calendar=CALENDAR):
    """The round of the given day after 2 June 2025."""
    noon = calendar.parse_slot("2025-06-02T12:00", "noon")
    return calendar.round_of(noon + number * 1440 // calendar.slot_minutes)


class Clock:
    """A market clock that a test sets."""

    def __init__(self, calendar=CALENDAR):
        self.calendar, self.now = calendar, 0.0

    def __call__(self):
        return self.now

    def at(self, slot, seconds=0):
        self.now = self.calendar.seconds(slot) + seconds
        return self


def make_home(path, calendar=CALENDAR, market=None, **sections):
    config = Config().on(calendar).changed(market={"buy": "0.30", "sell": "0.08"} | (market or {}))
    return Home.create(path, config.changed(**sections))


@contextmanager
def community_in(path, members=MEMBERS, **settings):
    with open_community(make_home(path, **settings), deploy_if_needed=True) as community:
        register(community, members)
        yield community


def publish(community, span, **market):
    """Publish a round's terms: the home's market, with these changes."""
    settings = community.home.config.market.changed(**market)
    offers = Offers(settings, community.calendar, community.roster().ids)
    Settler(community).publish([offers.for_round(span)])


def random_readings(span, seed=0, calendar=CALENDAR, ids=IDS):
    """The first and the last member sometimes export."""
    net = np.random.default_rng(seed).integers(0, 2_000_000, (span.count, len(ids)))
    net[:, [0, -1]] -= 1_500_000
    quality = np.zeros(net.shape, np.uint8)
    return Readings(calendar, span, ids, np.maximum(net, 0), np.maximum(-net, 0), quality)


def _header(member, span, version):
    return {
        "member": member.number,
        "first_slot": span.first,
        "slot_count": span.count,
        "version": version,
    }


def signed_readings(community, member_id, first_slot, net, version=0, key=None):
    """`net` holds millionths of a kWh for each slot, with exports negative."""
    member = community.roster()[member_id]
    message = messages.Readings(
        **_header(member, Span(first_slot, len(net)), version),
        imports=[max(int(value), 0) for value in net],
        exports=[max(-int(value), 0) for value in net],
        estimated=False,
    )
    return message.signed(key or meter_key(community, member), community.domain)


def signed_orders(community, member_id, span, orders, version=0):
    """`orders` holds (slot, side, energy, price)."""
    member = community.roster()[member_id]
    sheet = [messages.Order(slot=s, side=side, energy=e, price=p) for s, side, e, p in orders]
    message = messages.Orders(**_header(member, span, version), orders=sheet)
    return message.signed(account_key(community, member), community.domain)


def balances(community):
    """Each member's balance in the contract, in millionths."""
    house = community.contracts.clearinghouse
    return {member.id: house.read("balanceOf", member.number) for member in community.roster()}


def write_readings(path, readings):
    """As a CSV file. Missing readings have no row."""
    rows = ["timestamp,member,import_kwh,export_kwh"]
    for row, column in np.argwhere(readings.known):
        start = readings.calendar.start(readings.span.first + row).isoformat()
        energy = (
            format_micro(side[row, column]) for side in (readings.imported, readings.exported)
        )
        rows.append(",".join([start, readings.members[column], *energy]))
    path.write_text("\n".join(rows) + "\n")
    return path
