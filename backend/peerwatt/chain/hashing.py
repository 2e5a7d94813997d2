"""Keccak-256, and Merkle trees as OpenZeppelin's `MerkleProof` reads them."""

from collections.abc import Iterable
from functools import reduce

# Several times faster than eth-hash on short inputs, which is most of checking a message.
from sha3 import keccak_256  # type: ignore[import-untyped]

ZERO_HASH = bytes(32)


def keccak(data: bytes) -> bytes:
    digest: bytes = keccak_256(data).digest()
    return digest


def to_hex(data: bytes) -> str:
    return "0x" + data.hex()


def from_hex(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x"))


def _parent(a: bytes, b: bytes) -> bytes:
    return keccak(a + b if a < b else b + a)


class MerkleTree:
    """A tree over a set of leaves. They are sorted, and an odd node moves up unpaired."""

    def __init__(self, leaves: Iterable[bytes]) -> None:
        level = sorted(leaves)
        self._position = {leaf: i for i, leaf in enumerate(level)}
        self._levels = [level]
        while len(level) > 1:
            level = [reduce(_parent, level[i : i + 2]) for i in range(0, len(level), 2)]
            self._levels.append(level)
        self.root = level[0] if level else ZERO_HASH

    def proof(self, leaf: bytes) -> list[bytes]:
        position = self._position[leaf]
        siblings = [(level, (position >> depth) ^ 1) for depth, level in enumerate(self._levels)]
        return [level[i] for level, i in siblings if i < len(level)]


def proves(root: bytes, leaf: bytes, proof: Iterable[bytes]) -> bool:
    return reduce(_parent, proof, leaf) == root
