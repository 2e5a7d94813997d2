"""What the routes work on."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from peerwatt.oracle.community import Community

PREFIX = "/api/v1"


@dataclass(frozen=True)
class Service:
    """`clock` is the market's time, which a simulation may speed up."""

    community: Community
    clock: Callable[[], float] = time.time


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]
