"""`link create`, `link list` and `link revoke`."""

from typing import Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.options import AsJson
from peerwatt.cli.output import note, print_rows


@with_home
def create(
    member: Annotated[
        str | None, typer.Option(metavar="ID", help="The member. Default: the operator.")
    ] = None,
    url: Annotated[
        str, typer.Option("--url", metavar="URL", envvar="PEERWATT_URL", help="The dashboard.")
    ] = "http://127.0.0.1:8000",
    *,
    place: Place,
) -> None:
    """Print a link that signs in to the dashboard, until it is revoked."""
    from peerwatt.web.links import create_link

    with place.open() as community:
        print(create_link(community, member, url))
    who = "the operator" if member is None else member
    note(f"Whoever has this link can act as {who}. It cannot be shown again.")


@with_home
def list_(as_json: AsJson = False, *, place: Place) -> None:
    """List the links that work."""
    from peerwatt.web.links import list_links

    with place.open() as community:
        links = list_links(community)
    columns = {"id": "Link", "role": "Role", "member": "Member", "created": "Created"}
    print_rows("links", links, columns, as_json)


@with_home
def revoke(
    link: Annotated[str, typer.Argument(metavar="LINK", help="Its id, from `link list`.")],
    *,
    place: Place,
) -> None:
    """End a link, and sign out whoever used it."""
    from peerwatt.web.links import revoke_link

    with place.open() as community:
        revoke_link(community, link)
    note(f"Revoked {link}.")
