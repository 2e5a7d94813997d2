"""Members as people know them: the registry joined with the ids and names in the database."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from peerwatt.core.calendar import SLOT_LIMIT, Calendar
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import SYSTEM_ACCOUNTS
from peerwatt.oracle.records import Records, Registration
from peerwatt.store.people import Person


@dataclass(frozen=True)
class Member:
    id: str
    name: str
    meters: tuple[str, ...]
    meter_key: str
    registration: Registration

    @property
    def number(self) -> int:
        return self.registration.number

    @property
    def column(self) -> int:
        return self.registration.column

    def describe(self, calendar: Calendar) -> Json:
        entry = self.registration
        return {
            "id": self.id,
            "number": self.number,
            "name": self.name,
            "meters": list(self.meters),
            "role": entry.role.name.lower(),
            "source": entry.source.name.lower(),
            "joined": calendar.start(entry.joined).isoformat() if entry.joined else None,
            "left": calendar.start(entry.left).isoformat() if entry.left < SLOT_LIMIT else None,
            "account": entry.account,
            "meter_key": self.meter_key,
        }


class Roster:
    """One whom the database does not know goes by their number, as in `#7`."""

    def __init__(self, records: Records, persons: Iterable[Person]) -> None:
        known = {person.identity: person for person in persons}
        self.members: list[Member] = []  # by column
        for entry in records.members:
            id_, name, meters, _ = known.pop(entry.identity, (f"#{entry.number}", "", [], b""))
            key = records.key_of(entry.number)
            self.members.append(Member(id_, name, tuple(meters), key, entry))
        self._by_id = {member.id: member for member in self.members}

    def __iter__(self) -> Iterator[Member]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def __contains__(self, member_id: str) -> bool:
        return member_id in self._by_id

    def __getitem__(self, member_id: str) -> Member:
        if member_id not in self._by_id:
            raise InputError(f"there is no member {member_id!r}; see: peerwatt member list")
        return self._by_id[member_id]

    def get(self, member_id: str) -> Member | None:
        return self._by_id.get(member_id)

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(self._by_id)

    @property
    def parties(self) -> tuple[str, ...]:
        """What to call the payer or payee of a line, by their number in it."""
        return (*self._by_id, *SYSTEM_ACCOUNTS)

    @property
    def owners(self) -> dict[str, str]:
        """The member's id for each meter number."""
        return {meter: member.id for member in self.members for meter in member.meters}
