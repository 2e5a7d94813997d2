"""Who is asking, and what they may see."""

import os
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Path, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from peerwatt.api.service import Service, TheService
from peerwatt.oracle.roster import Member
from peerwatt.store import credentials
from peerwatt.web.links import URL_VARIABLE, checked_url
from peerwatt.web.viewer import Viewer

_bearer = HTTPBearer(auto_error=False, description="The token of a session or of a link.")

Number = Annotated[int, Path(ge=0, lt=2**16, description="The member's id on the chain.")]


def public_url(request: Request) -> str:
    configured = os.environ.get(URL_VARIABLE)
    return checked_url(configured or str(request.base_url))


def cookie_name(service: Service) -> str:
    # Browsers share cookies between the ports of one host, and so between communities.
    return f"peerwatt_{service.community.domain.contract[2:10].lower()}"


def same_origin(request: Request) -> None:
    """SameSite alone would still let in another port or subdomain of this site."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        is_ours = site in ("same-origin", "none")
    else:
        hosts = request.headers.get("host"), urlsplit(public_url(request)).netloc
        is_ours = origin is None or origin.partition("://")[2] in hosts
    if not is_ours:
        raise HTTPException(403, "this request comes from another site")


def unauthorized(reason: str) -> HTTPException:
    return HTTPException(401, reason, {"WWW-Authenticate": "Bearer"})


async def _token(
    request: Request,
    service: TheService,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> str | None:
    if bearer:
        return bearer.credentials
    cookie = request.cookies.get(cookie_name(service))
    if cookie and request.method not in ("GET", "HEAD"):
        same_origin(request)
    return cookie


TheToken = Annotated[str | None, Depends(_token)]


def _viewer(service: TheService, token: TheToken) -> Viewer:
    if not token:
        return Viewer()
    with service.community.database.read() as connection:
        holder = credentials.session_holder(connection, token)
        holder = holder or credentials.link_holder(connection, token)
    return Viewer(holder.member is None, holder.member) if holder else Viewer()


TheViewer = Annotated[Viewer, Depends(_viewer)]


def refuse(viewer: Viewer, reason: str) -> HTTPException:
    return unauthorized("sign in first") if viewer.role == "public" else HTTPException(403, reason)


async def operator_only(viewer: TheViewer) -> None:
    if not viewer.is_operator:
        raise refuse(viewer, "this is for the operator")


def find_member(service: Service, number: int) -> Member:
    registration = service.community.index.refresh().member(number)
    if registration is None:
        raise HTTPException(404, f"no member has the number {number}")
    return service.community.roster().members[registration.column]


def _own_member(service: TheService, viewer: TheViewer, number: Number) -> Member:
    if not viewer.may_see(number):
        raise refuse(viewer, "a member sees only their own data")
    return find_member(service, number)


# The member in the path, for themselves or the operator.
OwnMember = Annotated[Member, Depends(_own_member)]
