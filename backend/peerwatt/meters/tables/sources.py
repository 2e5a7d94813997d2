"""What a file holds, known by its content and not by its name."""

import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from peerwatt.core.errors import InputError
from peerwatt.meters import limits
from peerwatt.meters.hints import Hints
from peerwatt.meters.tables.delimited import read_delimited
from peerwatt.meters.tables.table import Table, UnknownLayoutError
from peerwatt.meters.text import check_size, gunzip, read_bytes, to_utf8

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NOT_DATA = re.compile(r"(^|/)(\.|__MACOSX)|\.(pdf|png|jpe?g|html?|xslt?|docx?)$|/$", re.IGNORECASE)
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xml|xls[xm]?|gz|zip))+$", re.IGNORECASE)
_MAX_NESTING = 2


@dataclass(frozen=True)
class Document:
    name: str
    stem: str  # the file's name without folder and extensions
    content: Table | bytes  # bytes are XML, in UTF-8


def read_documents(path: Path, hints: Hints) -> Iterator[Document]:
    """Every table and XML text in a file, archive or workbook."""
    # Tables are listed first so that the raw bytes are freed before they are interpreted.
    documents = list(_Unpacker(hints).open(read_bytes(path), str(path), path.name))
    if not documents:
        raise InputError(f"{path} holds no data; export it again")
    while documents:
        yield documents.pop(0)


class _Unpacker:
    def __init__(self, hints: Hints) -> None:
        self._hints = hints
        self._unpacked = 0
        self._files = 0

    def open(self, data: bytes, name: str, file: str, depth: int = 0) -> Iterator[Document]:
        stem = _EXTENSIONS.sub("", file)
        if data.startswith(_ZIP):
            yield from self._open_zip(data, name, stem, depth)
        elif data.startswith(_OLD_EXCEL):
            yield from self._open_workbook(data, name, stem)
        else:
            data, encoding = to_utf8(data, name, self._hints.encoding)
            if re.match(rb"\s*<[?!\w]", data):
                check_size(name, len(data), limits.MAX_XML_BYTES)
                yield Document(name, stem, data)
            elif re.match(rb'\s*(\[\s*)?\{\s*"', data):
                raise UnknownLayoutError(f"{name} is JSON; expected a table, as CSV or XLSX")
            elif table := read_delimited(data, name):
                yield Document(name, stem, replace(table, encoding=encoding))

    def _open_workbook(self, data: bytes, name: str, stem: str) -> Iterator[Document]:
        from peerwatt.meters.tables.workbook import read_workbook

        for table in read_workbook(data, name, self._hints.sheet):
            if table:
                yield Document(table.name, stem, table)

    def _open_zip(self, data: bytes, name: str, stem: str, depth: int) -> Iterator[Document]:
        import zipfile

        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
            # zipfile stops at the size that a part declares, so these sizes can be trusted.
            self._count(name, sum(part.file_size for part in archive.infolist()))
            if "META-INF/manifest.xml" in archive.namelist():
                # A few bytes of ODS can repeat a cell until memory runs out.
                raise InputError(f"{name} is an OpenDocument file; save it as XLSX or CSV")
            if "xl/workbook.xml" in archive.namelist():
                from peerwatt.meters.tables.workbook import check_workbook

                check_workbook(archive, name)
                yield from self._open_workbook(data, name, stem)
                return
            parts = sorted(part for part in archive.namelist() if not _NOT_DATA.search(part))
            self._files += len(parts)
            if self._files > limits.MAX_ARCHIVE_FILES or depth >= _MAX_NESTING:
                raise InputError(
                    f"{name} is over the limit of {limits.MAX_ARCHIVE_FILES:,} files, or of one"
                    " archive inside another; unpack it"
                )
            for part in parts:
                packed = archive.read(part)
                content = gunzip(packed, f"{name}: {part}")
                self._count(name, len(content) - len(packed))
                yield from self.open(
                    content, f"{name}: {part}", PurePosixPath(part).name, depth + 1
                )
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError):
            raise InputError(
                f"{name} is damaged, incomplete or locked by a password; fetch it again, or"
                " unpack it"
            ) from None

    def _count(self, name: str, size: int) -> None:
        self._unpacked += size
        check_size(f"{name}, unpacked,", self._unpacked, limits.MAX_UNPACKED_BYTES)
