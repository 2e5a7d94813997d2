"""A member's own data, for them and for the operator."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import StreamingResponse

from peerwatt.api.access import OwnMember, TheViewer
from peerwatt.api.history import Period
from peerwatt.api.market import find_round
from peerwatt.api.service import TheService
from peerwatt.chain.messages import Readings
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.core.units import from_micro
from peerwatt.oracle import statements
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.evidence import export_evidence
from peerwatt.oracle.funds import Funds
from peerwatt.web import overview
from peerwatt.web.figures import Committed
from peerwatt.web.models import Balance, BillOverTime, MemberDetails, MeterReadings, Reading
from peerwatt.web.orders import is_open
from peerwatt.web.pictures import plan_report, plan_starts

_MOST_READINGS = 10_000
_STATEMENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"

router = APIRouter(prefix="/members/{number}", tags=["Members"])

InRound = Annotated[int, Query(ge=0, le=SLOT_LIMIT, description="The round's first slot.")]


@router.get("")
def details(service: TheService, member: OwnMember) -> MemberDetails:
    return MemberDetails(**member.describe(service.community.calendar))


@router.get("/balance")
def balance(service: TheService, member: OwnMember) -> Balance:
    return Balance(**Funds(service.community).account(member.number))


@router.get("/bill")
def bill(service: TheService, member: OwnMember, period: Period) -> BillOverTime:
    """The delivered rounds of a period beside the grid alone, by day or by month."""
    return overview.bill(service.community, member.column, period)


@router.get("/readings")
def readings(service: TheService, member: OwnMember, period: Period) -> MeterReadings:
    """The readings that count, for a period of up to 10,000 slots."""
    if period.count > _MOST_READINGS:
        raise InputError(f"give `from` and `to`, at most {_MOST_READINGS:,} slots apart")
    community, calendar, rows = service.community, service.community.calendar, []
    for round_ in calendar.rounds(period):
        span = round_.overlap(period)
        found = Archive(community).submissions(span, Readings, {member.number}).readings
        columns = (t[:, member.column] for t in (found.imported, found.exported, found.quality))
        for slot, (taken, given, quality) in enumerate(zip(*columns, strict=True), span.first):
            known = quality != Quality.MISSING
            rows.append(
                Reading(
                    slot=slot,
                    start=calendar.start(slot).isoformat(),
                    import_kwh=from_micro(taken) if known else None,
                    export_kwh=from_micro(given) if known else None,
                    quality=Quality(quality).name.lower(),
                )
            )
    return MeterReadings(readings=rows)


@router.get("/schedule")
def schedule(
    service: TheService,
    member: OwnMember,
    round: InRound,
    optional: Annotated[bool, Query(description="Answer null instead of 404.")] = False,
) -> Json | None:
    """What a bargain or a retailer has planned for the member: lists of kWh, and their `start`."""
    community, record = service.community, find_round(service, round)
    report = plan_report(Committed(community, record, record.plan)) if record.plan else {}
    found: Json | None = report.get("detail", {}).get("schedules", {}).get(str(member.number))
    if found is None and not optional:
        raise HTTPException(404, f"round {round} has no schedule for member {member.number}")
    return found and found | {"start": plan_starts(community, record)}


@router.get(
    "/statement",
    response_class=Response,
    responses={200: {"content": {kind: {} for kind in statements.FORMS.values()}}},
)
def statement(
    service: TheService,
    member: OwnMember,
    period: Period,
    form: Annotated[statements.Form, Query(alias="format")] = "html",
) -> Response:
    content = statements.render(statements.statement(service.community, member.id, period), form)
    headers = _saved_as(f"statement-{member.number}.{form}")
    if form == "html":
        headers = {"Content-Security-Policy": _STATEMENT_POLICY}
    return Response(content, headers=headers, media_type=statements.FORMS[form])


class _JsonLines(StreamingResponse):
    media_type = "application/x-ndjson"


@router.get("/evidence", response_class=_JsonLines)
def evidence(service: TheService, viewer: TheViewer, member: OwnMember, period: Period) -> Response:
    """The member's messages, receipts and proofs. For the operator, it ends at an open gate."""
    community = service.community
    if viewer.is_operator:
        for record in community.records.rounds_in(period):
            if is_open(community, record, service.clock()):
                period = Span(period.first, record.span.first - period.first)
                break
        if period.count <= 0:
            raise HTTPException(403, "orders and forecasts are secret until the gate closes")
    lines = export_evidence(community, period, member.id)
    return _JsonLines(lines, headers=_saved_as(f"evidence-{member.number}.jsonl"))


def _saved_as(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
