"""The flags that say where a community lives."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from peerwatt.cli.flag_groups import Flag, flag_group

if TYPE_CHECKING:
    from peerwatt.oracle.community import Community
    from peerwatt.oracle.home import Home

DEFAULT_HOME = Path("peerwatt-home")


class Place(NamedTuple):
    path: Path
    rpc_url: str | None
    database_url: str | None

    def home(self) -> "Home":
        from peerwatt.oracle.home import Home

        return Home(*self)

    @contextmanager
    def open(self) -> Iterator["Community"]:
        from peerwatt.oracle.community import open_community

        with open_community(self.home()) as community:
            yield community


def _place(home: Path | None, rpc_url: str | None, database_url: str | None) -> Place:
    return Place(home or DEFAULT_HOME, rpc_url, database_url)


with_home = flag_group(
    "place",
    "Home",
    {
        "home": Flag(
            Path, "DIR", f"The community's folder. Default: {DEFAULT_HOME}.", "PEERWATT_HOME"
        ),
        "rpc_url": Flag(str, "URL", "A chain other than the home's devnet.", "PEERWATT_RPC_URL"),
        "database_url": Flag(str, "URL", "PostgreSQL in place of SQLite.", "PEERWATT_DATABASE_URL"),
    },
    _place,
)
