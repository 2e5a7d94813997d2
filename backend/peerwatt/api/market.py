"""Public routes that tell a meter or a member what to sign."""

from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from peerwatt.api.service import Service, TheService
from peerwatt.chain.messages import MESSAGE_TYPES
from peerwatt.chain.typed_data import types_of
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.clearing import Json
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.records import ORACLE, RoundRecord

router = APIRouter(tags=["Market"])

RoundId = Annotated[int, Path(ge=0, le=SLOT_LIMIT, description="The round's first slot.")]


@router.get("/community")
def community(service: TheService) -> Json:
    """The calendar, the contracts, and the EIP-712 domain and types.

    Slot n starts at Unix time `n * slot_minutes * 60 + slot_offset`.
    """
    community = service.community
    return {
        **community.home.config.community.model_dump(),
        "slot_offset": community.calendar.offset,
        "time": service.clock(),
        "contracts": asdict(community.contracts.deployment),
        "oracle": community.index.refresh().key_of(ORACLE),
        "domain": community.domain.as_json(),
        "types": {name: types_of(name) for name in (*MESSAGE_TYPES, "Receipt")},
    }


@router.get("/open-rounds")
def open_rounds(service: TheService) -> Json:
    """The terms of each round that is taking orders or forecasts."""
    first = service.community.calendar.slot_at(service.clock())
    rounds = service.community.index.refresh().rounds_in(Span(first, SLOT_LIMIT - first))
    described = (describe_terms(service, record) for record in rounds)
    return {"rounds": [terms for terms in described if terms["takes"]]}


@router.get("/rounds/{round}/terms")
def terms(service: TheService, round: RoundId) -> Json:
    """Prices are in millionths, as they are in orders."""
    return describe_terms(service, find_round(service, round))


def find_round(service: Service, round_: int) -> RoundRecord:
    if record := service.community.index.refresh().rounds.get(round_):
        return record
    raise HTTPException(404, f"no round starts at slot {round_}")


def describe_terms(service: Service, record: RoundRecord) -> Json:
    span, tariff = record.span, record.terms.tariff
    kind = mechanism(record.terms.mechanism).signed_ahead
    gate = Intake(service.community).gate_of(span)
    is_open = kind and not record.revisions and service.clock() < gate
    return {
        "round": span.first,
        "slots": span.count,
        "start": service.community.calendar.start(span.first).isoformat(),
        "mechanism": record.terms.mechanism,
        "gate": gate if kind else None,
        "takes": kind.type_name if kind and is_open else None,
        "buy": tariff.buy.tolist(),
        "sell": tariff.sell.tolist(),
        "local": None if tariff.local is None else tariff.local.tolist(),
        "carbon_tax": tariff.carbon_tax,
        "local_fee": tariff.local_fee,
        "grid_fee": tariff.grid_fee,
    }
