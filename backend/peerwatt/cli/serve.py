"""`serve`."""

import gc
import logging
import os
import signal
import sys
import threading
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.output import note

if TYPE_CHECKING:
    from peerwatt.oracle.community import Community

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="0 takes any free port.")]


def wait_for_signal() -> None:
    """Until Ctrl-C or SIGTERM."""
    _stop_signal().wait()


def _stop_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


@with_home
def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[
        int, typer.Option(metavar="N", min=1, max=64, help="Processes that answer requests.")
    ] = 1,
    no_oracle: Annotated[
        bool, typer.Option("--no-oracle", help="Only answer requests; close no rounds.")
    ] = False,
    *,
    place: Place,
) -> None:
    """Run the oracle: take signed messages, close rounds on schedule, and show the dashboard."""
    from peerwatt.api.server import listen, scheduling, serving
    from peerwatt.api.service import Service
    from peerwatt.api.workers import serving_in_workers

    logging.getLogger("peerwatt").setLevel(logging.INFO)
    with listen(host, port) as listener, place.open() as community, ExitStack() as stack:
        community.role_key("oracle")  # it signs every receipt, so fail now if it is not here
        service = Service(community)
        if workers == 1:
            url = stack.enter_context(serving(service, listener))
        else:
            url = stack.enter_context(serving_in_workers(community.home, listener, workers))
        gc.freeze()  # else each full collection stalls requests to walk the imported modules
        stop = _stop_signal()
        note(f"Serving at {url}")
        _say_how_to_sign_in(community, url)
        if not no_oracle:
            stack.enter_context(scheduling(service))
        stop.wait()


def _say_how_to_sign_in(community: "Community", url: str) -> None:
    """Anything but a terminal may be a log, which is no place for the operator's link."""
    from peerwatt.web.links import URL_VARIABLE, create_link

    if sys.stderr.isatty():
        link = create_link(community, None, os.environ.get(URL_VARIABLE) or url)
        note(f"Sign in as the operator: {link}")
    else:
        note("For a link that signs in the operator, run: peerwatt link create")
