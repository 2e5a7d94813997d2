"""A member's own data, for them and for the operator."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from peerwatt.api.access import OwnMember
from peerwatt.api.market import find_round
from peerwatt.api.service import TheService
from peerwatt.core.calendar import SLOT_LIMIT
from peerwatt.core.clearing import Json
from peerwatt.oracle.archive import Archive

router = APIRouter(prefix="/members/{number}", tags=["Members"])

InRound = Annotated[int, Query(ge=0, le=SLOT_LIMIT, description="The round's first slot.")]


@router.get("/schedule")
def schedule(service: TheService, member: OwnMember, round: InRound) -> Json:
    """What a bargain or a retailer has planned for the member: one list of kWh for each series."""
    record = find_round(service, round)
    report = Archive(service.community).report(record, record.plan)
    found: Json | None = report.get("detail", {}).get("schedules", {}).get(str(member.number))
    if found is None:
        raise HTTPException(404, f"round {round} has no schedule for member {member.number}")
    return found
