"""The application."""

from fastapi import FastAPI

from peerwatt import __version__
from peerwatt.api import (
    auth,
    health,
    history,
    imports,
    market,
    members,
    operator,
    orders,
    submissions,
)
from peerwatt.api.errors import Failure, add_handlers
from peerwatt.api.health import STATUSES, CountResponses, Responses
from peerwatt.api.limits import RateLimit, SizeLimit
from peerwatt.api.pages import add_dashboard
from peerwatt.api.service import PREFIX, Service

_ROUTERS = [
    submissions.router,
    market.router,
    auth.router,
    history.router,
    members.router,
    orders.router,
    operator.router,
    imports.router,
]


def create_app(service: Service, responses: Responses | None = None) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(
        title="peerwatt",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        responses={"4XX": {"model": Failure}, 503: {"model": Failure}},
    )
    app.state.service = service
    app.state.responses = responses or Responses([[0] * STATUSES])
    add_handlers(app)
    for router in _ROUTERS:
        app.include_router(router, prefix=PREFIX)
    app.include_router(health.router)
    limits = service.community.home.config.limits
    app.add_middleware(SizeLimit, limits)
    app.add_middleware(RateLimit, limits)
    app.add_middleware(CountResponses, app.state.responses)
    add_dashboard(app)
    return app
