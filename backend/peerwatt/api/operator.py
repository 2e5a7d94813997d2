"""Routes for the operator alone."""

from typing import Literal

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import BaseModel, Field

from peerwatt.api.access import find_member, operator_only, public_url
from peerwatt.api.service import TheService
from peerwatt.core.errors import InputError
from peerwatt.web import links, operations
from peerwatt.web.models import Members

router = APIRouter(tags=["Operator"], dependencies=[Depends(operator_only)])


class LinkRequest(BaseModel):
    member: int | None = Field(ge=0, lt=2**16, description="An id on the chain; null for yourself.")


class NewLink(BaseModel):
    url: str = Field(description="It cannot be shown again.")


class Link(BaseModel):
    id: str
    role: Literal["member", "operator"]
    member: str | None
    created: str


class Links(BaseModel):
    links: list[Link]


@router.get("/members")
def members(service: TheService, only: Literal["silent", "in_debt"] | None = None) -> Members:
    """A meter is silent once it is more than the grace time behind the newest reading of all."""
    found = operations.members(service.community)
    if only:
        found.members = [
            m for m in found.members if (m.silent if only == "silent" else m.balance < 0)
        ]
    return found


@router.get("/oracle")
def oracle(service: TheService) -> operations.OracleState:
    return operations.oracle_state(service.community)


@router.get("/links")
def list_links(service: TheService) -> Links:
    return Links(links=[Link(**link) for link in links.list_links(service.community)])


@router.post("/links", status_code=201)
def create_link(service: TheService, wanted: LinkRequest, request: Request) -> NewLink:
    member_id = None if wanted.member is None else find_member(service, wanted.member).id
    return NewLink(url=links.create_link(service.community, member_id, public_url(request)))


@router.delete("/links/{link}", status_code=204)
def revoke_link(service: TheService, link: str) -> None:
    """Whoever signed in with it is signed out."""
    try:
        links.revoke_link(service.community, link)
    except InputError:
        raise HTTPException(404, "there is no such link") from None
