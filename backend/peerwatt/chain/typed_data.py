"""The EIP-712 domains and types. They are part of the public interface."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from peerwatt.chain.hashing import from_hex, keccak

REGISTRY_DOMAIN = "peerwatt registry"

_HEADER = "uint32 member,uint32 firstSlot,uint32 slotCount,uint32 version"
_FIELDS = {
    "EIP712Domain": "string name,string version,uint256 chainId,address verifyingContract",
    "Readings": f"{_HEADER},uint64[] imports,uint64[] exports,bool estimated",
    "Orders": f"{_HEADER},Order[] orders",
    "Order": "uint32 slot,string side,uint64 energy,int64 price",
    "Forecast": f"{_HEADER},int64 paymentCap,uint64 energyCap,string profile",
    "Receipt": "bytes32 digest,uint64 receivedAt",
    "Membership": (
        "address account,address meterKey,uint8 role,uint8 source,uint32 joined,"
        "bytes32 identity,uint256 nonce"
    ),
    "MeterKey": "uint32 member,address meterKey,uint256 nonce",
}
_USES = {"Orders": ["Order"]}

TYPE_HASH = {
    name: keccak("".join(f"{n}({_FIELDS[n]})" for n in [name, *_USES.get(name, [])]).encode())
    for name in _FIELDS
}


def word(value: int) -> bytes:
    return value.to_bytes(32, signed=True)


def types_of(name: str) -> dict[str, list[dict[str, str]]]:
    """The `types` that a wallet needs to sign a `name`."""
    return {
        used: [
            dict(zip(("type", "name"), f.split(), strict=True)) for f in _FIELDS[used].split(",")
        ]
        for used in ["EIP712Domain", name, *_USES.get(name, [])]
    }


@dataclass(frozen=True)
class Domain:
    """Binds a signature to one contract on one chain."""

    chain_id: int
    contract: str
    name: str = "peerwatt"

    @cached_property
    def _prefix(self) -> bytes:
        fields = keccak(self.name.encode()) + keccak(b"1") + word(self.chain_id)
        address = from_hex(self.contract).rjust(32, b"\0")
        return b"\x19\x01" + keccak(TYPE_HASH["EIP712Domain"] + fields + address)

    def digest(self, encoded: bytes) -> bytes:
        """What is signed, for a type hash followed by the encoded fields."""
        return keccak(self._prefix + keccak(encoded))

    def flat_digest(self, name: str, message: dict[str, Any]) -> bytes:
        """The digest of a type that has only numbers, addresses and hashes."""
        values = [message[field["name"]] for field in types_of(name)[name]]
        words = [word(v) if isinstance(v, int) else from_hex(v).rjust(32, b"\0") for v in values]
        return self.digest(TYPE_HASH[name] + b"".join(words))

    def receipt_digest(self, digest: bytes, received_at: int) -> bytes:
        return self.digest(TYPE_HASH["Receipt"] + digest + received_at.to_bytes(32))

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "version": "1",
            "chainId": self.chain_id,
            "verifyingContract": self.contract,
        }

    def typed_data(self, name: str, message: dict[str, Any]) -> dict[str, Any]:
        """The argument of `eth_signTypedData_v4`."""
        return {
            "types": types_of(name),
            "primaryType": name,
            "domain": self.as_json(),
            "message": message,
        }


def consent_digest(typed_data: dict[str, Any]) -> bytes:
    """The digest of a consent to the registry. Anything else raises, and so is never signed."""
    name, given = typed_data["primaryType"], typed_data["domain"]
    if name not in ("Membership", "MeterKey"):
        raise ValueError(name)
    domain = Domain(given["chainId"], given["verifyingContract"], REGISTRY_DOMAIN)
    return domain.flat_digest(name, typed_data["message"])
