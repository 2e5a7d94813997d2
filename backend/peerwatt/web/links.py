"""Sign-in links, as the operator hands them out."""

from datetime import datetime
from urllib.parse import urlsplit

from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.oracle.community import Community
from peerwatt.store import credentials

URL_VARIABLE = "PEERWATT_URL"


def checked_url(text: str) -> str:
    """The address at which people reach the dashboard, without a closing slash."""
    try:
        parts = urlsplit(text.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return f"{parts.scheme}://{parts.netloc.lower()}{parts.path.rstrip('/')}"
    except ValueError:
        pass
    raise InputError(f"the address is {text!r}; expected one such as https://energy.example.org")


def create_link(community: Community, member_id: str | None, base_url: str) -> str:
    """A URL that signs in a member or, without one, the operator."""
    base_url = checked_url(base_url)
    number = None if member_id is None else community.roster()[member_id].number
    with community.database.write() as connection:
        _, token = credentials.add_link(connection, number)
    # A browser sends the fragment neither to a server nor as a referrer.
    return f"{base_url}/#link={token}"


def list_links(community: Community) -> list[Json]:
    with community.database.read() as connection:
        links = credentials.all_links(connection)
    ids = {member.number: member.id for member in community.roster()}
    return [
        {
            "id": link.id,
            "role": "operator" if link.member is None else "member",
            "member": None if link.member is None else ids.get(link.member, f"#{link.member}"),
            "created": datetime.fromtimestamp(link.created_at, community.calendar.tz).isoformat(),
        }
        for link in links
    ]


def revoke_link(community: Community, link_id: str) -> None:
    """Whoever signed in with it is signed out."""
    with community.database.write() as connection:
        if not (link_id.isalnum() and credentials.revoke_link(connection, link_id)):
            raise InputError(f"there is no link {link_id!r}; see: peerwatt link list")
