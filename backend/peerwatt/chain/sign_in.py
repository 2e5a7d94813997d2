"""The text that a wallet signs to sign in (EIP-4361)."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import urlsplit

from eth_utils.address import is_checksum_address, to_checksum_address

from peerwatt.chain.hashing import keccak
from peerwatt.core.errors import InputError

_GRAMMAR = re.compile(
    r"(?:[a-z][a-z0-9+.-]*://)?(?P<domain>[^\s/]+) "
    r"wants you to sign in with your Ethereum account:\n"
    r"(?P<address>0x[0-9a-fA-F]{40})\n\n"
    r"(?:[^\n]+\n)?\n"
    r"URI: \S+\n"
    r"Version: 1\n"
    r"Chain ID: (?P<chain_id>[0-9]{1,20})\n"
    r"Nonce: (?P<nonce>[0-9a-zA-Z]{8,})\n"
    r"Issued At: (?P<issued_at>\S+)"
    r"(?:\nExpiration Time: (?P<expires>\S+))?"
    r"(?:\nNot Before: (?P<not_before>\S+))?"
    r"(?:\nRequest ID: \S*)?"
    r"(?:\nResources:(?:\n- \S+)*)?"
)


@dataclass(frozen=True)
class SignIn:
    """Times are Unix times."""

    domain: str
    address: str
    chain_id: int
    nonce: str
    expires: float | None
    not_before: float | None


def sign_in_message(base_url: str, address: str, chain_id: int, nonce: str) -> str:
    return (
        f"{urlsplit(base_url).netloc} wants you to sign in with your Ethereum account:\n"
        f"{to_checksum_address(address)}\n\n"
        "Sign in to peerwatt. This costs nothing and moves no money.\n\n"
        f"URI: {base_url}\n"
        "Version: 1\n"
        f"Chain ID: {chain_id}\n"
        f"Nonce: {nonce}\n"
        f"Issued At: {datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
    )


def text_digest(message: str) -> bytes:
    """What `personal_sign` signs (EIP-191)."""
    text = message.encode()
    return keccak(b"\x19Ethereum Signed Message:\n%d%b" % (len(text), text))


def parse_sign_in(message: str) -> SignIn:
    found = _GRAMMAR.fullmatch(message)
    if found is None:
        raise InputError("the message is not in the form of EIP-4361")
    if not is_checksum_address(found["address"]):
        raise InputError("the address in the message must have its checksum (EIP-55)")
    _, expires, not_before = (_time(found[key]) for key in ("issued_at", "expires", "not_before"))
    domain, address = found["domain"].lower(), found["address"].lower()
    return SignIn(domain, address, int(found["chain_id"]), found["nonce"], expires, not_before)


def _time(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        if (moment := datetime.fromisoformat(text.upper())).tzinfo:
            return moment.timestamp()
    except ValueError:
        pass
    raise InputError(f"{text[:40]!r} is no time; expected one such as 2025-06-01T12:00:00Z")
