"""`serve`."""

import logging
import signal
import threading
from typing import Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.output import note

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="0 takes any free port.")]


def wait_for_signal() -> None:
    """Until Ctrl-C or SIGTERM."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    stop.wait()


@with_home
def serve(host: Host = "127.0.0.1", port: Port = 8000, *, place: Place) -> None:
    """Run the oracle: take signed messages, close rounds on schedule, and show the dashboard."""
    from peerwatt.api.server import listen, scheduling, serving
    from peerwatt.api.service import Service

    logging.getLogger("peerwatt").setLevel(logging.INFO)
    with listen(host, port) as listener, place.open() as community:
        service = Service(community)
        with serving(service, listener) as url, scheduling(service):
            note(f"Serving at {url}")
            wait_for_signal()
