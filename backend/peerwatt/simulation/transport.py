"""HTTP requests to an oracle, sent again while it is busy or out of reach."""

import logging
import time
from collections.abc import Callable
from typing import Any

import httpx

from peerwatt.api.service import PREFIX
from peerwatt.core.errors import InputError, PeerwattError

log = logging.getLogger(__name__)

_PASSING = {429, 502, 503, 504}
_FIRST_WAIT, _LONGEST_WAIT, _PATIENCE = 0.25, 30.0, 600.0  # seconds


class ApiError(PeerwattError):
    def __init__(self, response: httpx.Response) -> None:
        try:
            reason = str(response.json()["error"]["message"])
        except (ValueError, KeyError, TypeError):
            reason = "this is no answer of a peerwatt server; check --url"
        super().__init__(f"{response.url.path} answered {response.status_code}: {reason}")
        self.status = response.status_code


class Transport:
    """Every request of the simulator is safe to repeat. `sleep` waits between attempts."""

    def __init__(self, url: str, sleep: Callable[[float], None] = time.sleep) -> None:
        try:
            base = httpx.URL(url.rstrip("/") + PREFIX)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError(f"the URL is {url!r}; expected one such as http://127.0.0.1:8000")
        # A proxy from the environment cannot reach this machine's loopback.
        is_local = base.host in ("127.0.0.1", "::1", "localhost")
        self._http = httpx.Client(base_url=base, timeout=60, trust_env=not is_local)
        self.name = f"{base.scheme}://{base.netloc.decode()}"
        self._sleep = sleep
        self._has_answered = False

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, **options: Any) -> Any:
        """The answer's JSON. `options` are those of httpx."""
        wait, waited = _FIRST_WAIT, 0.0
        while True:
            try:
                response = self._http.request(method, path, **options)
            except httpx.TransportError as error:
                if not self._has_answered:
                    raise InputError(
                        f"nothing answers at {self.name}; start `peerwatt serve`, or check --url"
                    ) from None
                trouble, pause = f"does not answer ({error})", wait
            else:
                self._has_answered = True
                if response.status_code not in _PASSING:
                    return _json_of(response)
                trouble, pause = f"answers {response.status_code}", max(wait, _asked_wait(response))
            if waited >= _PATIENCE:
                raise PeerwattError(f"{self.name} still {trouble} after {waited:.0f} s")
            if not waited:
                log.warning("%s %s; trying again.", self.name, trouble)
            self._sleep(pause)
            wait, waited = min(2 * wait, _LONGEST_WAIT), waited + pause


def _asked_wait(response: httpx.Response) -> float:
    text = response.headers.get("Retry-After", "")
    return min(float(text), _PATIENCE) if text.isdecimal() else 0


def _json_of(response: httpx.Response) -> Any:
    try:
        return response.raise_for_status().json()
    except (httpx.HTTPStatusError, ValueError):
        raise ApiError(response) from None
