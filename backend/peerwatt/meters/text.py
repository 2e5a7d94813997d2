"""From a path to text, however it was packed and encoded."""

import codecs
import io
import logging
import re
import zlib
from pathlib import Path

from peerwatt.core.errors import InputError
from peerwatt.meters import limits

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 22
_SAMPLE = 1 << 16
# A word with no Latin letter, a Japanese kana, or an accented letter in UTF-8.
_NOT_LATIN = re.compile(rb"[\x80-\xff]{5}|(?<![A-Za-z])[\xa1-\xff]{4}|\x83[A-Z]|\xc3[\xa0-\xbc]")
# Polish and Czech letters in cp1250, which cp1252 has as signs that no word holds.
_CENTRAL_LETTERS = frozenset(b"\x8d\x8f\x9d\x9e\x9f\xa5\xaf\xb9\xbf")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a small file, such as a scenario."""
    data = read_bytes(path)
    check_size(str(path), len(data), limits.MAX_TEXT_BYTES)
    data, found = to_utf8(data, str(path), encoding)
    if not encoding and not found.startswith("utf"):
        log.warning("warning: %s is not Unicode, and is read as %s; check its names", path, found)
    return data.decode()


def read_bytes(path: Path) -> bytes:
    """The content of a file or pipe, without any gzip around it."""
    try:
        if path.is_file():
            check_size(str(path), path.stat().st_size, limits.MAX_FILE_BYTES)
            data = path.read_bytes()
        else:
            with path.open("rb") as stream:
                data = _read_up_to(stream, str(path), limits.MAX_FILE_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the name and the folder") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name the files in it") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return gunzip(data, str(path))


def gunzip(data: bytes, name: str, limit: int | None = None) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    import gzip

    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            room = limits.MAX_UNPACKED_BYTES if limit is None else limit
            return _read_up_to(stream, f"{name}, unpacked,", room)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a damaged or incomplete gzip file; fetch it again") from None


def check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} is over the limit of {limit / limits.MEGABYTE:g} MB; split it into parts"
        )


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str]:
    """The same text in UTF-8 without a byte-order mark, and the encoding that it had."""
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], "utf-8"
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding in (None, "utf-8") and _is_utf8(data):
        encoding = "utf-8"
    else:
        encoding = encoding or _code_page(data, name)
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name}, line {line}: not {encoding} text; save it as UTF-8, or give --encoding"
            ) from None
    if b"\0" in data or data.startswith(b"%PDF"):
        raise InputError(f"{name} is not a text file; export the data as CSV or XLSX")
    return data, encoding


def _read_up_to(stream: io.BufferedIOBase, name: str, limit: int) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        check_size(name, content.tell(), limit)
    return content.getvalue()


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def _code_page(data: bytes, name: str) -> str:
    """Only Latin code pages are guessed, since a wrong guess would change names."""
    sample = data[:_SAMPLE]
    if found := _NOT_LATIN.search(sample):
        line = sample.count(b"\n", 0, found.start()) + 1
        raise InputError(
            f"{name}, line {line}: the file is neither all UTF-8 nor in a Latin code page;"
            " save it as UTF-8, or give --encoding, such as cp1251 or gbk"
        )
    if _CENTRAL_LETTERS.intersection(sample):
        return "cp1250"
    return "latin-1" if any(byte in data for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
