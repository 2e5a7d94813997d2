"""Stage 1: whom each prosumer may serve (Eq. 1 to 7)."""

from dataclasses import dataclass

import numpy as np
from numpy import inf

from peerwatt.core.arithmetic import BoolArray, FloatArray, IntArray
from peerwatt.core.errors import InputError
from peerwatt.markets.retailer.community import Community
from peerwatt.markets.retailer.program import Program
from peerwatt.markets.scenario import Scenario

_EARTH_RADIUS_KM = 6371.0088
_SHORTEST_KM = 0.001  # flats in one house are not quite in one place
_CANDIDATES = 12  # of the nearest prosumers, for each household
_NODE_LIMIT = 20
_GAP = 0.002


@dataclass(frozen=True, eq=False)
class Areas:
    seller: IntArray
    buyer: IntArray
    gap: float  # of the LP-metric, from the bound of the linear relaxation


def positions(scenario: Scenario) -> FloatArray | None:
    """Kilometres east and north, or None unless every member has a position."""
    flat = [m for m in scenario.members if m.position_km]
    mapped = [m for m in scenario.members if m.coordinates]
    if flat and mapped:
        raise InputError(
            f"member {flat[0].id!r} has position_km but member {mapped[0].id!r} has latitude and "
            "longitude; use one kind for everyone"
        )
    if len(flat) + len(mapped) < len(scenario.members):
        return None
    if flat:
        return np.array([member.position_km for member in flat])
    latitude, longitude = np.radians(np.array([member.coordinates for member in mapped])).T
    turn = (longitude - longitude[0] + np.pi) % (2 * np.pi) - np.pi
    places = np.column_stack([turn * np.cos(latitude.mean()), latitude]) * _EARTH_RADIUS_KM
    return np.asarray(places - places.min(axis=0))


def choose_areas(community: Community, places: FloatArray) -> Areas:
    """Minimise lost energy plus added distance, each relative to its best value alone."""
    seller, buyer, nearest = _candidates(community, places)
    energy = _most_energy(community)
    if not len(seller) or energy == 0:
        first = np.unique(buyer, return_index=True)[1]
        return Areas(seller[first], buyer[first], 0.0)
    per_km = energy / nearest.sum()  # the kWh that a kilometre of link must deliver
    most = np.minimum(community.generation[:, seller], community.demand[:, buyer]).sum(axis=0)
    useful = most >= (_lengths(places, seller, buyer) - nearest[buyer]) * per_km
    seller, buyer = seller[useful], buyer[useful]

    program, linked, gains = _deliveries(community, seller, buyer, nearest > 0)
    gains[linked] = -_lengths(places, seller, buyer) * per_km
    relaxed = program.maximise(gains)
    assert relaxed is not None  # every link at once is feasible
    values = _rounded(program, gains, linked, relaxed)
    chosen = values[linked] > 0.5
    return Areas(seller[chosen], buyer[chosen], max(float(gains @ (relaxed - values) / energy), 0))


def loss(linked: Community, places: FloatArray) -> float:
    """The objective of `choose_areas` for a community's links; infinite if they break Eq. 5."""
    seller, buyer, nearest = linked.seller, linked.buyer, _candidates(linked, places)[2]
    if not len(seller) or np.any(seller == buyer) or not linked.prosumer[seller].all():
        return inf
    program, _, gains = _deliveries(linked, seller, buyer, nearest > 0)
    values = program.maximise(gains)
    if values is None:
        return inf
    lost = 1 - gains @ values / (_most_energy(linked) or 1)
    return float(lost + _lengths(places, seller, buyer).sum() / nearest.sum() - 1)


def _most_energy(community: Community) -> float:
    return float(np.minimum(community.demand.sum(axis=1), community.generation.sum(axis=1)).sum())


def _deliveries(
    community: Community, seller: IntArray, buyer: IntArray, served: BoolArray
) -> tuple[Program, IntArray, FloatArray]:
    """A program, its columns that open each link, and the energy delivered as its objective."""
    program, demand, generation = Program(), community.demand, community.generation
    most = np.minimum(generation[:, seller], demand[:, buyer])
    linked = program.columns(np.zeros(len(seller)), 1)
    sent = program.columns(0, most, most > 0)
    kept = program.columns(0, inf, np.minimum(generation, demand) > 0)
    for limit, party in ((generation, seller), (demand, buyer)):
        rows = program.rows(-inf, limit, (limit > 0) & generation.any(axis=1, keepdims=True))
        program.add(rows, kept)
        program.add(rows[:, party], sent)
    rows = program.rows(-inf, 0, most > 0)
    program.add(rows, sent)
    program.add(rows, linked, -most)
    program.add(program.rows(1, inf, served)[buyer], linked)
    gains = program.no_gains()
    gains[sent] = gains[kept] = 1
    return program, linked, gains


def _rounded(
    program: Program, gains: FloatArray, linked: IntArray, relaxed: FloatArray
) -> FloatArray:
    """Solve the MILP over the links that the relaxation leaves undecided."""
    low, high = np.floor(relaxed[linked] + 1e-6), np.ceil(relaxed[linked] - 1e-6)
    if np.all(low == high):
        return relaxed
    program.bound(linked, low, high)
    program.require_integers(linked, _NODE_LIMIT, _GAP)
    values = program.maximise(gains)
    if values is None:  # none within the node limit, so open every link in doubt
        values = relaxed.copy()
        values[linked] = high
    return values


def _candidates(community: Community, places: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """Seller and buyer of each possible link, nearest first, and each household's shortest."""
    prosumers, sellers = np.flatnonzero(community.prosumer), []
    for household in range(len(places)):
        others = prosumers[prosumers != household]
        # Ties rotate, or everyone in one house would turn to the same few prosumers.
        turn = (others - household) % len(places)
        order = np.lexsort((turn, _lengths(places, others, household).round(9)))
        sellers.append(others[order[:_CANDIDATES]])
    seller = np.concatenate(sellers)
    buyer = np.repeat(np.arange(len(places)), [len(each) for each in sellers])
    nearest = np.zeros(len(places))
    served, first = np.unique(buyer, return_index=True)
    nearest[served] = _lengths(places, seller[first], served)
    return seller, buyer, nearest


def _lengths(places: FloatArray, seller: IntArray, buyer: IntArray | int) -> FloatArray:
    return np.asarray(np.maximum(np.hypot(*(places[seller] - places[buyer]).T), _SHORTEST_KM))
