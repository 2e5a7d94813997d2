"""Serves the dashboard, and gives every answer the headers that browsers heed."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from peerwatt import web
from peerwatt.api.service import PREFIX

_STATIC = Path(web.__file__).parent / "static"
_HEADERS = {
    b"content-security-policy": (
        b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        b"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        b"require-trusted-types-for 'script'"
    ),
    b"referrer-policy": b"same-origin",
    b"x-content-type-options": b"nosniff",
}


class _BrowserHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def add(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = b"no-store" if PREFIX in scope["path"] else b"no-cache"
                own = dict(message["headers"])
                ours = (_HEADERS | {b"cache-control": caching}).items()
                message["headers"] = [*message["headers"], *(h for h in ours if h[0] not in own)]
            await send(message)

        await self._app(scope, receive, add)


def add_dashboard(app: FastAPI) -> None:
    mimetypes.add_type("text/javascript", ".js")  # Windows may call it plain text

    @app.get("/", include_in_schema=False)
    async def dashboard() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    app.mount("/static", StaticFiles(directory=_STATIC))
    app.add_middleware(_BrowserHeaders)
