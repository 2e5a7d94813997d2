"""Whom a view is for, and so which names it may hold."""

from dataclasses import dataclass
from typing import Literal

from peerwatt.oracle.community import Community
from peerwatt.oracle.roster import Roster
from peerwatt.store import people

Standing = Literal["public", "member", "operator"]


@dataclass(frozen=True)
class Viewer:
    """The operator, the member with this number, or the public."""

    is_operator: bool = False
    number: int | None = None

    @property
    def role(self) -> Standing:
        return "operator" if self.is_operator else "public" if self.number is None else "member"

    def may_see(self, number: int) -> bool:
        return self.is_operator or self.number == number

    def roster(self, community: Community) -> Roster:
        """Those whom the viewer may not see go by their numbers."""
        records = community.index.refresh()
        visible = {member.identity for member in records.members if self.may_see(member.number)}
        with community.database.read() as connection:
            persons = people.everyone(connection) if visible else []
        return Roster(records, (person for person in persons if person.identity in visible))
