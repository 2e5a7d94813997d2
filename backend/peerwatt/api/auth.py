"""Signing in, with a wallet or a link."""

import hmac
import os
import secrets
import time
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from peerwatt.api.access import (
    TheToken,
    TheViewer,
    cookie_name,
    find_member,
    public_url,
    same_origin,
    unauthorized,
)
from peerwatt.api.service import Service, TheService
from peerwatt.chain.keys import recover
from peerwatt.chain.sign_in import SignIn, parse_sign_in, sign_in_message, text_digest
from peerwatt.oracle.membership import account_key
from peerwatt.store import credentials
from peerwatt.store.credentials import Holder
from peerwatt.web.links import URL_VARIABLE, create_link
from peerwatt.web.models import MemberDetails
from peerwatt.web.viewer import Standing

__all__ = ["create_link", "router"]

_NONCE_SECONDS = 600
_SEAL_LENGTH = 24

router = APIRouter(tags=["Signing in"])


class Nonce(BaseModel):
    nonce: str = Field(description="Good for one sign-in, within ten minutes.")
    message: str | None = Field(description="With `address`, the text for that wallet to sign.")


class WalletProof(BaseModel):
    message: str = Field(max_length=4_000, description="In the form of EIP-4361.")
    signature: str = Field(pattern="^0x[0-9a-fA-F]{130}$", description="By `personal_sign`.")


class Token(BaseModel):
    token: str = Field(max_length=200)


class Me(BaseModel):
    role: Standing
    member: MemberDetails | None = None
    wallet_kept: bool = Field(default=False, description="Whether the server signs their orders.")


@router.get("/auth/nonce")
def nonce(
    request: Request,
    service: TheService,
    address: Annotated[str | None, Query(pattern="^0x[0-9a-fA-F]{40}$")] = None,
) -> Nonce:
    # Sealed instead of stored, so that strangers cannot make the database write.
    fresh = _sealed(service, f"{int(time.time()):010x}{secrets.token_hex(8)}")
    chain_id = service.community.domain.chain_id
    message = address and sign_in_message(public_url(request), address, chain_id, fresh)
    return Nonce(nonce=fresh, message=message)


@router.post("/auth/wallet", dependencies=[Depends(same_origin)])
def sign_in_with_wallet(
    proof: WalletProof, request: Request, response: Response, service: TheService
) -> Token:
    """The registry's owner signs in as the operator. The token also comes as a cookie."""
    said = parse_sign_in(proof.message)
    _check(said, request, service)
    signature = bytearray.fromhex(proof.signature[2:])
    signature[64] += 27 * (signature[64] < 2)  # hardware wallets count from zero
    if recover(text_digest(proof.message), bytes(signature)) != said.address:
        raise unauthorized("the message is not signed by the account that it names")
    holder = _holder_of(service, said.address)
    with service.community.database.write() as connection:
        if credentials.is_spent(connection, said.nonce):
            raise unauthorized("the nonce has been used; ask for a new one")
        token = credentials.add_session(connection, holder, said.nonce)
    return _hand_over(token, request, response, service)


@router.post("/auth/link", dependencies=[Depends(same_origin)])
def sign_in_with_link(
    link: Token, request: Request, response: Response, service: TheService
) -> Token:
    """Trade the token after `#link=` for a session, which ends if the link is revoked."""
    database, token = service.community.database, None
    with database.read() as connection:
        is_known = credentials.link_holder(connection, link.token)
    if is_known:
        with database.write() as connection:
            if holder := credentials.link_holder(connection, link.token):
                token = credentials.add_session(connection, holder)
    if token is None:
        raise unauthorized("this link is unknown or revoked; ask the operator for a new one")
    return _hand_over(token, request, response, service)


@router.delete("/auth/session", status_code=204)
def sign_out(response: Response, service: TheService, viewer: TheViewer, token: TheToken) -> None:
    if token and viewer.role != "public":
        with service.community.database.write() as connection:
            credentials.end_session(connection, token)
    response.delete_cookie(cookie_name(service))


@router.get("/me")
def me(service: TheService, viewer: TheViewer) -> Me:
    """Without a valid token, the role is `public`."""
    if viewer.number is None:
        return Me(role=viewer.role)
    community, member = service.community, find_member(service, viewer.number)
    kept = community.home.has_key("members") and account_key(community, member) is not None
    details = MemberDetails(**member.describe(community.calendar))
    return Me(role=viewer.role, member=details, wallet_kept=kept)


def _sealed(service: Service, text: str) -> str:
    secret = service.community.role_key("oracle").derive("sign-in nonce")
    return text + hmac.digest(secret, text.encode(), "sha256").hex()[:_SEAL_LENGTH]


def _domains(request: Request) -> list[str]:
    """Never from the Host header, which a site that relays a signature would choose."""
    if os.environ.get(URL_VARIABLE):
        return [urlsplit(public_url(request)).netloc]
    host, port = request.scope["server"]
    names = [f"[{host}]" if ":" in host else host, "localhost", "127.0.0.1"]
    return [name if port == 80 else f"{name}:{port}" for name in names]


def _check(said: SignIn, request: Request, service: Service) -> None:
    now, chain_id, domains = time.time(), service.community.domain.chain_id, _domains(request)
    if said.domain not in domains:
        raise unauthorized(
            f"the message is for {said.domain}, but this server is {domains[0]}; "
            f"the operator can name its address in {URL_VARIABLE}"
        )
    if said.chain_id != chain_id:
        raise unauthorized(f"the message is for chain {said.chain_id}, not for {chain_id}")
    if said.expires is not None and said.expires <= now:
        raise unauthorized("the message has expired")
    if said.not_before is not None and said.not_before > now:
        raise unauthorized("the message is not valid yet")
    is_ours = hmac.compare_digest(said.nonce, _sealed(service, said.nonce[:-_SEAL_LENGTH]))
    if not is_ours or int(said.nonce[:10], 16) + _NONCE_SECONDS < now:
        raise unauthorized("the nonce is unknown or too old; ask for a new one")


def _holder_of(service: Service, address: str) -> Holder:
    community = service.community
    if address == community.contracts.registry.read("owner").lower():
        return Holder(None, None)
    for member in reversed(community.index.refresh().members):
        if member.account == address:
            return Holder(member.number, None)
    raise HTTPException(403, f"{address} is the account of no member")


def _hand_over(token: str, request: Request, response: Response, service: Service) -> Token:
    response.set_cookie(
        cookie_name(service),
        token,
        max_age=credentials.SESSION_SECONDS,
        secure=public_url(request).startswith("https:"),
        httponly=True,
        samesite="strict",
    )
    return Token(token=token)
