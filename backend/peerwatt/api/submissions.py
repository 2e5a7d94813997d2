"""Routes that take signed messages. The signature is the credential."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field, TypeAdapter, ValidationError
from pydantic_core import from_json, to_json

from peerwatt.api.errors import Problem, invalid
from peerwatt.api.service import Service, TheService
from peerwatt.chain.messages import Forecast, Message, Orders, Readings, Signed
from peerwatt.core.clearing import Json
from peerwatt.oracle.intake import Intake, Refusal

MAX_BATCH = 2_000

router = APIRouter(tags=["Signed messages"])

SIGNED_TYPES: dict[str, Any] = {
    "readings": Signed[Readings],
    "orders": Signed[Orders],
    "forecasts": Signed[Forecast],
}


class Receipt(BaseModel):
    """The oracle's EIP-712 signature that it has stored a message. Keep it, to challenge a bill."""

    digest: str
    received_at: int = Field(alias="receivedAt", description="Unix time in microseconds.")
    signature: str


class Result(BaseModel):
    receipt: Receipt | None = None
    error: Problem | None = None


class Results(BaseModel):
    """One for each message, in order. A refusal does not stop the others."""

    results: list[Result]


def submit(service: Service, batch: list[Signed[Message] | Refusal]) -> list[Json | Refusal]:
    """A receipt or a refusal for each message. Receipts are signed only once all is stored."""
    community = service.community
    valid = [item for item in batch if not isinstance(item, Refusal)]
    outcomes = iter(Intake(community, service.clock).accept(valid))
    oracle = community.role_key("oracle")
    answers = (item if isinstance(item, Refusal) else next(outcomes) for item in batch)
    return [a if isinstance(a, Refusal) else a.receipt(oracle, community.domain) for a in answers]


def _add_routes(path: str, model: Any) -> None:
    many = TypeAdapter(list[model])

    def parse_each(body: bytes) -> list[Signed[Message] | Refusal]:
        try:
            items = from_json(body, allow_inf_nan=False)
        except ValueError as error:
            raise Refusal("invalid", f"the body is not JSON: {error}") from None
        if not isinstance(items, list) or len(items) > MAX_BATCH:
            raise Refusal("invalid", f"expected a list of up to {MAX_BATCH:,} signed messages")
        try:
            return list(many.validate_python(items))
        except ValidationError:
            return [_parse(model, item) for item in items]

    def answer_batch(service: Service, body: bytes) -> bytes:
        results = [
            {"error": {"code": a.code, "message": str(a)}}
            if isinstance(a, Refusal)
            else {"receipt": a}
            for a in submit(service, parse_each(body))
        ]
        return to_json({"results": results})

    def one(signed: model, service: TheService) -> Result:
        [answer] = submit(service, [signed])
        if isinstance(answer, Refusal):
            raise answer
        return Result(receipt=Receipt(**answer))

    # The body is parsed by hand, so that one bad message is refused alone.
    async def batch(request: Request, service: TheService) -> Response:
        answer = await run_in_threadpool(answer_batch, service, await request.body())
        return Response(answer, media_type="application/json")

    item = {"$ref": f"#/components/schemas/{model.__name__.replace('[', '_').replace(']', '_')}"}
    schema = {"type": "array", "items": item, "maxItems": MAX_BATCH}
    body = {"required": True, "content": {"application/json": {"schema": schema}}}
    router.post(f"/{path}", name=f"submit {path}", response_model_exclude_none=True)(one)
    router.post(
        f"/{path}/batch",
        name=f"submit a batch of {path}",
        response_model=Results,
        openapi_extra={"requestBody": body},
    )(batch)


def _parse(model: Any, item: object) -> Signed[Message] | Refusal:
    try:
        signed: Signed[Message] = model.model_validate(item)
    except ValidationError as error:
        return invalid(error.errors())
    return signed


for _path, _model in SIGNED_TYPES.items():
    _add_routes(_path, _model)
