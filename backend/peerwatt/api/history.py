"""What the chain shows. Anyone may ask; members whom the viewer may not see go by number."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query
from pydantic import BaseModel, Field

from peerwatt.api.access import TheViewer, find_member
from peerwatt.api.market import RoundId, find_round
from peerwatt.api.service import TheService
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.clearing import Json
from peerwatt.web import rounds
from peerwatt.web.models import Overview, RoundDetail, Rounds, Trades
from peerwatt.web.overview import GRID_CO2_PER_KWH, overview
from peerwatt.web.pictures import picture

router = APIRouter(tags=["History"])

_Time = Annotated[str | None, Field(max_length=40)]


async def _period(
    service: TheService,
    start: Annotated[_Time, Query(alias="from", description="A local date or time.")] = None,
    stop: Annotated[_Time, Query(alias="to", description="The same; not included.")] = None,
) -> Span:
    return service.community.calendar.period(start, stop)


def _column(
    service: TheService,
    member: Annotated[int | None, Query(ge=0, lt=2**16, description="An id on the chain.")] = None,
) -> int | None:
    return None if member is None else find_member(service, member).column


Period = Annotated[Span, Depends(_period)]
_Column = Annotated[int | None, Depends(_column)]


class Latest(BaseModel):
    position: int = Field(description="Changes whenever the index has something new.")
    last_settled: str | None = Field(description="The start of the last slot that is delivered.")


@router.get("/latest")
def latest(service: TheService) -> Latest:
    """Cheap enough to poll."""
    records, calendar = service.community.index.refresh(), service.community.calendar
    end = max((r.span.end for r in records.rounds.values() if r.delivery), default=None)
    last = None if end is None else calendar.start(end - 1).isoformat()
    return Latest(position=records.position, last_settled=last)


@router.get("/overview")
def community_overview(
    service: TheService,
    period: Period,
    grid_co2: Annotated[float, Query(ge=0, le=2, description="kg per kWh.")] = GRID_CO2_PER_KWH,
) -> Overview:
    """The delivered rounds of a period, in at most 400 steps of a slot, an hour or a day."""
    return overview(service.community, period, grid_co2)


@router.get("/history")
def history(service: TheService, viewer: TheViewer, period: Period, column: _Column) -> Json:
    """`{"totals", "members"}`, as `peerwatt history` gives them. Plans count."""
    return rounds.summary(service.community, viewer, column, period)


@router.get("/trades")
def trades(
    service: TheService,
    viewer: TheViewer,
    period: Period,
    column: _Column,
    after: Annotated[str | None, Query(pattern=r"^[0-9]{1,8}\.[0-9]{1,7}$")] = None,
    limit: Annotated[int, Query(ge=1, le=5_000)] = 500,
) -> Trades:
    """Single ledger lines in order of time, each with its transaction."""
    return rounds.trades(service.community, viewer, column, period, after, limit)


@router.get("/rounds")
def list_rounds(
    service: TheService,
    period: Period,
    before: Annotated[int, Query(ge=0, le=SLOT_LIMIT)] = SLOT_LIMIT,
    limit: Annotated[int, Query(ge=1, le=500)] = 30,
) -> Rounds:
    return rounds.latest_rounds(service.community, period, before, limit)


@router.get("/rounds/{round}")
def round_detail(service: TheService, viewer: TheViewer, round: RoundId) -> RoundDetail:
    return rounds.round_detail(service.community, viewer, find_round(service, round))


@router.get("/rounds/{round}/picture")
def round_picture(
    service: TheService, viewer: TheViewer, round: RoundId, slot: int | None = None
) -> Json:
    """What explains the round's mechanism. Curves, schedules and maps need a sign-in."""
    record = find_round(service, round)
    if slot is not None and not record.span.first <= slot < record.span.end:
        raise HTTPException(404, f"round {round} has no slot {slot}")
    return picture(service.community, viewer, record, slot)
