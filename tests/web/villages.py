"""Simulated villages, with rounds settled by any mechanism."""

from dataclasses import replace

import pytest

from peerwatt.chain.hashing import to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.typed_data import consent_digest
from peerwatt.core.members import Applicant, Role, Source
from peerwatt.core.units import MICRO
from peerwatt.markets.scenario import parse_scenario
from peerwatt.meters import households
from peerwatt.oracle.file_settlement import settle_in
from peerwatt.oracle.membership import ConsentNeededError, register
from peerwatt.oracle.sources import Job, Sources

MARKETS = {
    "sdr": {},
    "sharing": {"price": "0.17"},
    "auction": {"carbon_tax": "0.02"},
    "pool": {"carbon_tax": "0.02"},
    "bargain": {"solver": "admm"},
    "retailer": {},
}


def villagers(count, names=()):
    names = dict(enumerate(names))
    return [
        Applicant(home.id, names.get(i, ""), role=Role(home.generates), source=Source(home.fossil))
        for i, home in enumerate(households.traits(count))
    ]


def with_own_wallet(community, member_id):
    """Register a member whose key the home does not have, and return it."""
    key = Key.generate()
    applicant = Applicant(member_id, account=key.address)
    with pytest.raises(ConsentNeededError) as needed:
        register(community, [applicant])
    consent = to_hex(key.sign(consent_digest(needed.value.typed_data)))
    register(community, [replace(applicant, consent=consent)])
    return key


def settle(community, span, mechanism, **market):
    calendar, count = community.calendar, len(community.roster())
    readings = households.households(count, calendar, span)
    market = MARKETS[mechanism] | market | {"mechanism": mechanism}
    sources = Sources(calendar, span, readings)
    if mechanism in ("bargain", "retailer"):
        data = _scenario(readings)
        sources = Sources(calendar, span, scenario=parse_scenario(data), scenario_json=data)
    return settle_in(community, Job(market=market, forecast_error=0.1), sources)


def _scenario(readings):
    calendar = readings.calendar
    demand, generation = readings.consumed.T / MICRO, readings.produced.T / MICRO
    return {
        "start": calendar.start(readings.span.first).isoformat(),
        "timezone": calendar.zone,
        "slot_minutes": calendar.slot_minutes,
        "tariff": {"buy": 0.3, "sell": 0.08},
        "members": [
            home.as_json() | {"demand_kwh": used.tolist(), "generation_kwh": made.tolist()}
            for home, used, made in zip(
                households.traits(len(demand)), demand, generation, strict=True
            )
        ],
    }
