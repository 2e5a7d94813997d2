import json

import pytest
from eth_account import Account

from peerwatt.chain.hashing import keccak
from peerwatt.chain.keys import PASSPHRASE_VARIABLE, Key, load_key, parse_address, recover, save_key
from peerwatt.chain.known_keys import is_well_known
from peerwatt.core.errors import InputError

KEY, DIGEST = Key.generate(), keccak(b"message")
CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
CHECKSUMMED = "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.delenv(PASSPHRASE_VARIABLE, raising=False)
    file = tmp_path / "oracle.key"
    file.touch(0o600)
    return file


@pytest.fixture
def keystore(path):
    path.write_text(json.dumps(Account.encrypt(KEY.secret, "right", "pbkdf2", iterations=2)))
    return path


def test_a_signature_names_its_signer():
    assert KEY.address == Account.from_key(KEY.secret).address.lower()
    assert recover(DIGEST, KEY.sign(DIGEST)) == KEY.address
    assert recover(keccak(b"another"), KEY.sign(DIGEST)) != KEY.address


def test_signatures_that_the_contracts_refuse():
    good = KEY.sign(DIGEST)
    mirrored = good[:32] + (CURVE_ORDER - int.from_bytes(good[32:64])).to_bytes(32)
    for bad in (
        mirrored + bytes([55 - good[64]]),
        good[:64],
        good[:64] + b"\0",
        bytes(64) + b"\x1b",
    ):
        assert recover(DIGEST, bad) is None


def test_the_secret_stays_out_of_text_and_of_derived_secrets():
    assert repr(KEY) == f"Key({KEY.address})"
    assert len({KEY.secret, KEY.derive("a"), KEY.derive("b"), Key.generate().derive("a")}) == 4


def test_a_key_file_is_for_its_owner_alone(path):
    path.chmod(0o644)
    save_key(path, KEY)
    assert path.stat().st_mode & 0o777 == 0o600
    assert load_key(path).secret == KEY.secret

    path.chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        load_key(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_as_editors_save_it(path, encoding):
    path.write_text(f" 0x{KEY.secret.hex().upper()}\r\n", encoding)
    assert load_key(path).secret == KEY.secret


@pytest.mark.parametrize("content", [b"", b"ab" * 31, b"00" * 32, b"ff" * 32, b"\xff\x00\xfe"])
def test_a_file_without_a_key(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="holds no key"):
        load_key(path)


def test_no_file(tmp_path):
    with pytest.raises(InputError, match="cannot read the key"):
        load_key(tmp_path / "absent")


def test_with_a_passphrase_the_file_is_a_standard_keystore(path, monkeypatch):
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "right")
    save_key(path, KEY)
    assert KEY.secret.hex() not in path.read_text()
    assert json.loads(path.read_text())["version"] == 3
    assert load_key(path).secret == KEY.secret


def test_a_keystore_needs_its_passphrase(keystore, monkeypatch):
    with pytest.raises(InputError, match="is encrypted"):
        load_key(keystore)
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "wrong")
    with pytest.raises(InputError, match="cannot decrypt"):
        load_key(keystore)
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "right")
    assert load_key(keystore).secret == KEY.secret


@pytest.mark.parametrize("text", ["{", "{}", '{"version": 3, "crypto": 1}', '{"version": 9}'])
def test_a_damaged_keystore(path, monkeypatch, text):
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "right")
    path.write_text(text)
    with pytest.raises(InputError, match="cannot decrypt"):
        load_key(path)


def test_addresses():
    for text in (f" {CHECKSUMMED}\n", CHECKSUMMED.lower(), "0x" + CHECKSUMMED[2:].upper()):
        assert parse_address(text, "it") == CHECKSUMMED.lower()
    with pytest.raises(InputError, match="checksum"):
        parse_address(CHECKSUMMED.replace("f39F", "F39F"), "it")
    for text in (CHECKSUMMED[2:], CHECKSUMMED[:-1]):
        with pytest.raises(InputError, match="40 hexadecimal digits"):
            parse_address(text, "it")


@pytest.mark.parametrize(
    "address",
    [
        CHECKSUMMED.lower(),
        "0x90f8bf6a479f320ead074411a4b0e7944ea8c9c1",
        "0x627306090abab3a6e1400e9345bc60c78a8bef57",
        "0x7e5f4552091a69125d5dfcb7b8c2659029395bdf",
    ],
    ids=["Anvil", "Ganache", "Truffle", "the number one"],
)
def test_development_keys_are_known(address):
    assert is_well_known(address)
    assert not is_well_known(KEY.address)
