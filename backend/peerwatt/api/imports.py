"""Uploading meter files."""

import os
import shutil
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel
from starlette.datastructures import FormData, UploadFile

from peerwatt.api.access import operator_only
from peerwatt.api.service import TheService
from peerwatt.core.errors import InputError
from peerwatt.meters.hints import Hints
from peerwatt.oracle.file_settlement import import_files
from peerwatt.oracle.sources import Job
from peerwatt.web.uploads import Preview, preview

# The slot length is the community's, and columns come as a list.
_HINTS = [field.name for field in fields(Hints) if field.name not in ("slot_minutes", "columns")]
_FIELDS = {
    "files": {"type": "array", "items": {"type": "string", "format": "binary"}},
    "column": {"type": "array", "items": {"type": "string"}},
    **{name: {"type": "string"} for name in _HINTS},
}
_SCHEMA = {"type": "object", "required": ["files"], "properties": _FIELDS}
_BODY = {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _SCHEMA}}}}

router = APIRouter(prefix="/imports", tags=["Operator"], dependencies=[Depends(operator_only)])


class Imported(BaseModel):
    """Counts of readings, each for one member and slot."""

    new: int
    revised: int
    unchanged: int
    outside_membership: int
    warnings: list[str]


async def _form(request: Request) -> AsyncIterator[FormData]:
    # Read by hand, as FastAPI would store the body before it checks who sends it.
    async with request.form() as form:
        yield form


_Form = Annotated[FormData, Depends(_form)]


@router.post("/preview", openapi_extra=_BODY)
def preview_files(service: TheService, form: _Form) -> Preview:
    """How the files would be read. It changes nothing. The fields are the flags of `inspect`."""
    with _on_disk(form) as (paths, folder):
        found = preview(service.community, paths, _hints(form))
    found.files = {name.replace(folder, ""): notes for name, notes in found.files.items()}
    found.warnings = [warning.replace(folder, "") for warning in found.warnings]
    return found


@router.post("", openapi_extra=_BODY)
def import_readings(service: TheService, form: _Form, register: bool = False) -> Imported:
    """Store the readings, all or none. With `register`, unknown meters become members."""
    warnings: list[str] = []
    with _on_disk(form) as (paths, folder):
        job = Job(paths, hints=_hints(form), warn=warnings.append)
        counts = import_files(service.community, job, register)
    return Imported(**asdict(counts), warnings=[text.replace(folder, "") for text in warnings])


def _hints(form: FormData) -> Hints:
    def texts(name: str) -> list[str]:
        return [v.strip() for v in form.getlist(name) if isinstance(v, str) and v.strip()]

    given = {name: values[-1] for name in _HINTS if (values := texts(name))}
    return Hints(**given, columns=tuple(texts("column")))  # type: ignore[arg-type]


@contextmanager
def _on_disk(form: FormData) -> Iterator[tuple[list[Path], str]]:
    """The files under their own names, which may be their meters' ids; and their folder."""
    uploads = [value for value in form.getlist("files") if isinstance(value, UploadFile)]
    with TemporaryDirectory(prefix="peerwatt-") as directory:
        folder = directory + os.sep
        try:
            yield [_save(upload, Path(directory)) for upload in uploads], folder
        except InputError as error:
            raise InputError(str(error).replace(folder, "")) from None


def _save(upload: UploadFile, folder: Path) -> Path:
    name = PureWindowsPath(upload.filename or "").name  # it knows both kinds of slash
    if not name.strip(".") or not name.isprintable() or len(name.encode()) > 200:
        raise InputError(f"{name[:60]!r} cannot be a file's name; rename the file")
    try:
        with (folder / name).open("xb") as file:
            shutil.copyfileobj(upload.file, file)
    except FileExistsError:
        raise InputError(f"two of the files are called {name}; rename one") from None
    return folder / name
