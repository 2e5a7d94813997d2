"""Every failure answers `{"error": {"code", "message"}}`."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.oracle.intake import Refusal

_STATUS_OF_REFUSAL = {
    "unknown_member": 403,
    "wrong_signature": 403,
    "not_a_member": 403,
    "replayed": 409,
    "gate_closed": 409,
    "no_market": 409,
    "too_early": 409,
}


class Problem(BaseModel):
    code: str
    message: str


class Failure(BaseModel):
    error: Problem


def failure(
    status: int, code: str, message: str, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    text = message.encode(errors="replace").decode()  # it may quote half a surrogate pair
    return JSONResponse({"error": {"code": code, "message": text}}, status, headers)


def invalid(faults: Sequence[Any]) -> Refusal:
    """The first of pydantic's complaints, in one line."""
    where = ".".join(str(part)[:40] for part in faults[0]["loc"])
    return Refusal("invalid", f"{where}: {faults[0]['msg']}" if where else faults[0]["msg"])


def add_handlers(app: FastAPI) -> None:
    for kind in (PeerwattError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _answer)


async def _answer(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        error = invalid(error.errors())
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        return failure(error.status_code, code, error.detail, error.headers)
    if isinstance(error, Refusal):
        return failure(_STATUS_OF_REFUSAL.get(error.code, 422), error.code, str(error))
    if isinstance(error, InputError):
        return failure(422, "invalid", str(error))
    return failure(503, "unavailable", str(error))
