"""Private keys: signing, recovery, and their files."""

import hmac
import json
import os
import secrets
from functools import cached_property
from pathlib import Path

from coincurve import PrivateKey, PublicKey

from peerwatt.chain.hashing import from_hex, keccak, to_hex
from peerwatt.core.errors import InputError
from peerwatt.core.files import write_atomically

PASSPHRASE_VARIABLE = "PEERWATT_PASSPHRASE"

_HALF_ORDER = bytes.fromhex("7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0")
_MAX_KEY_FILE_BYTES = 10_000


class Key:
    """A secp256k1 key. Its text form shows only the address."""

    def __init__(self, secret: bytes) -> None:
        self._key = PrivateKey(secret)

    @classmethod
    def generate(cls) -> "Key":
        return cls(secrets.token_bytes(32))

    def __repr__(self) -> str:
        return f"Key({self.address})"

    @property
    def secret(self) -> bytes:
        return self._key.secret

    @cached_property
    def address(self) -> str:
        """In lower case, as are all addresses inside peerwatt."""
        return _address(self._key.public_key)

    def sign(self, digest: bytes) -> bytes:
        signature = self._key.sign_recoverable(digest, hasher=None)
        return signature[:64] + bytes([signature[64] + 27])

    def derive(self, purpose: str) -> bytes:
        """A secret for one purpose, from which this key cannot be found."""
        return hmac.digest(self.secret, purpose.encode(), "sha256")


def _address(public: PublicKey) -> str:
    return to_hex(keccak(public.format(compressed=False)[1:])[12:])


def recover(digest: bytes, signature: bytes) -> str | None:
    """The signer's address, or None for a signature that the contracts would refuse."""
    if len(signature) != 65 or signature[64] not in (27, 28) or signature[32:64] > _HALF_ORDER:
        return None
    compact = signature[:64] + bytes([signature[64] - 27])
    try:
        return _address(PublicKey.from_signature_and_message(compact, digest, hasher=None))
    except ValueError:
        return None


def parse_address(text: str, what: str) -> str:
    from eth_utils.address import is_checksum_address, is_hex_address

    text = text.strip()
    if not (text.startswith("0x") and is_hex_address(text)):
        raise InputError(f"{what} is {text!r}; expected 0x and 40 hexadecimal digits")
    if text[2:] not in (text[2:].lower(), text[2:].upper()) and not is_checksum_address(text):
        raise InputError(f"{what} {text} fails its checksum; look for a typing error")
    return text.lower()


def save_key(path: Path, key: Key) -> None:
    """Write an owner-only file, which is an encrypted keystore if a passphrase is set."""
    text = key.secret.hex()
    if passphrase := os.environ.get(PASSPHRASE_VARIABLE):
        from eth_account import Account

        text = json.dumps(Account.encrypt(key.secret, passphrase))
    write_atomically(path, f"{text}\n", owner_only=True)


def save_new_key(path: Path, key: Key) -> None:
    if path.exists():
        raise InputError(f"{path} exists, and may hold another key; choose a new name")
    try:
        save_key(path, key)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def load_key(path: Path) -> Key:
    """Read a keystore, or a hexadecimal key that only its owner can read."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    text = raw.decode(json.detect_encoding(raw), errors="replace").strip()
    if text.startswith("{"):
        return _decrypt(path, text)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"others can read the key {path}; run: chmod 600 {path}")
    try:
        if len(secret := from_hex(text)) == 32:
            return Key(secret)
    except ValueError:
        pass
    raise InputError(f"{path} holds no key; expected 64 hexadecimal digits or a keystore")


def _decrypt(path: Path, keystore: str) -> Key:
    from eth_account import Account

    passphrase = os.environ.get(PASSPHRASE_VARIABLE)
    if passphrase is None:
        raise InputError(f"{path} is encrypted; put its passphrase in {PASSPHRASE_VARIABLE}")
    try:
        return Key(bytes(Account.decrypt(keystore, passphrase)))
    except (ValueError, KeyError, TypeError, NotImplementedError):
        raise InputError(
            f"cannot decrypt {path}: it is damaged, or {PASSPHRASE_VARIABLE} is wrong"
        ) from None
