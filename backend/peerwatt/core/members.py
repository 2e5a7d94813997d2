"""Who is in the community."""

from dataclasses import dataclass
from enum import IntEnum

from peerwatt.core.calendar import SLOT_LIMIT, Span

MAX_NAME_LENGTH = 200


class Role(IntEnum):
    CONSUMER = 0
    PROSUMER = 1


class Source(IntEnum):
    """Where the energy that a member sells comes from."""

    RENEWABLE = 0
    FOSSIL = 1


@dataclass(frozen=True)
class Applicant:
    """A member as the operator describes them. `id` is the label in files and results."""

    id: str
    name: str = ""
    meters: tuple[str, ...] = ()  # the meter numbers in utility files, if other than `id`
    role: Role = Role.CONSUMER
    source: Source = Source.RENEWABLE
    joined: int = 0  # first slot
    left: int = SLOT_LIMIT  # first slot without them
    account: str | None = None  # their own wallet; without one, the home keeps a key for them
    meter_key: str | None = None  # the address that their meter signs with
    consent: str | None = None  # their signature, needed with their own wallet

    @property
    def membership(self) -> Span:
        return Span(self.joined, self.left - self.joined)
