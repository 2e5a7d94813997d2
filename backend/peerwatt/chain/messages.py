"""What meters and members sign. Their JSON is the EIP-712 message, field for field."""

from dataclasses import dataclass
from functools import cache
from struct import Struct
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from peerwatt.chain.hashing import keccak, to_hex
from peerwatt.chain.keys import Key
from peerwatt.chain.typed_data import TYPE_HASH, Domain, word
from peerwatt.core.calendar import MAX_ROUND_SLOTS, SLOT_LIMIT, Span
from peerwatt.core.units import MAX_AMOUNT, MAX_ENERGY, MAX_PRICE, MICRO

# Far enough below a line's limit that a few absurd meters cannot stop a round from settling.
MAX_SLOT_ENERGY = 20_000 * MICRO
MAX_ORDERS = 2_000
MAX_PROFILE_LENGTH = 100_000

Slot = Annotated[int, Field(ge=0, lt=SLOT_LIMIT)]
Energy = Annotated[int, Field(ge=0, le=MAX_SLOT_ENERGY)]


@cache
def _words(count: int) -> Struct:
    return Struct(">" + "24xQ" * count)


class _Model(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel, populate_by_name=True, extra="forbid", frozen=True, strict=True
    )


class Message(_Model):
    """For the slots that it covers, a message replaces the member's lower versions."""

    type_name: ClassVar[str]

    member: Annotated[int, Field(ge=0, lt=2**16, description="The id in the registry.")]
    first_slot: Slot
    slot_count: Annotated[int, Field(ge=1, le=MAX_ROUND_SLOTS)]
    version: Annotated[int, Field(ge=0, lt=2**30)]

    @property
    def span(self) -> Span:
        return Span(self.first_slot, self.slot_count)

    @property
    def header(self) -> tuple[int, int, int, int]:
        return self.member, self.first_slot, self.slot_count, self.version

    def body(self) -> bytes:
        """The fields after the header, in their EIP-712 encoding."""
        raise NotImplementedError

    def digest(self, domain: Domain) -> bytes:
        return domain.digest(TYPE_HASH[self.type_name] + _words(4).pack(*self.header) + self.body())

    def envelope(self) -> tuple[bytes, tuple[int, int, int, int], bytes]:
        """The contracts' `Envelope`."""
        return TYPE_HASH[self.type_name], self.header, self.body()

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True)

    def signed(self, key: Key, domain: Domain) -> "Signed[Self]":
        return Signed(message=self, signature=to_hex(key.sign(self.digest(domain))))


class Readings(Message):
    """Energy in millionths of a kWh, for each slot. Signed by the meter or the metering agent."""

    type_name = "Readings"

    imports: Annotated[list[Energy], Field(max_length=MAX_ROUND_SLOTS)]
    exports: Annotated[list[Energy], Field(max_length=MAX_ROUND_SLOTS)]
    estimated: bool

    @model_validator(mode="after")
    def _has_each_slot(self) -> Self:
        if not len(self.imports) == len(self.exports) == self.slot_count:
            raise ValueError("imports and exports must each have slotCount values")
        return self

    def body(self) -> bytes:
        pack = _words(self.slot_count).pack
        return keccak(pack(*self.imports)) + keccak(pack(*self.exports)) + word(self.estimated)


class Order(_Model):
    slot: Slot
    side: Literal["buy", "sell"]
    energy: Annotated[int, Field(gt=0, le=MAX_SLOT_ENERGY)]
    price: Annotated[int, Field(ge=-MAX_PRICE, le=MAX_PRICE)]

    def hash(self) -> bytes:
        fields = word(self.slot) + keccak(self.side.encode()) + word(self.energy) + word(self.price)
        return keccak(TYPE_HASH["Order"] + fields)


class Orders(Message):
    """All of a member's orders for these slots. To cancel one, send a higher version without it."""

    type_name = "Orders"

    orders: Annotated[list[Order], Field(max_length=MAX_ORDERS)]

    @model_validator(mode="after")
    def _stays_in_its_slots(self) -> Self:
        if any(not 0 <= order.slot - self.first_slot < self.slot_count for order in self.orders):
            raise ValueError("an order's slot lies outside firstSlot and slotCount")
        return self

    def body(self) -> bytes:
        return keccak(b"".join(order.hash() for order in self.orders))


class Forecast(Message):
    """A member's demand, generation and assets for one round, and the bounds on any plan."""

    type_name = "Forecast"

    payment_cap: Annotated[
        int, Field(ge=0, le=MAX_AMOUNT, description="The most that a bargain's plan may cost.")
    ]
    energy_cap: Annotated[
        int, Field(ge=0, le=MAX_ENERGY, description="The most to buy or sell in any one slot.")
    ]
    profile: Annotated[
        str, Field(max_length=MAX_PROFILE_LENGTH, description="A scenario's member, as JSON text.")
    ]

    def body(self) -> bytes:
        return word(self.payment_cap) + word(self.energy_cap) + keccak(self.profile.encode())


MESSAGE_TYPES: dict[str, type[Message]] = {t.type_name: t for t in (Readings, Orders, Forecast)}

M_co = TypeVar("M_co", bound=Message, covariant=True)


class Signed(_Model, Generic[M_co]):
    message: M_co
    signature: Annotated[str, Field(pattern="^0x[0-9a-fA-F]{130}$")]


@dataclass(frozen=True, slots=True)
class Accepted(Generic[M_co]):
    """A message that the oracle has stored. No two have the same time, which is in microseconds."""

    message: M_co
    signature: bytes
    digest: bytes
    received_at: int

    def receipt(self, oracle: Key, domain: Domain) -> dict[str, Any]:
        signature = oracle.sign(domain.receipt_digest(self.digest, self.received_at))
        return {
            "digest": to_hex(self.digest),
            "receivedAt": self.received_at,
            "signature": to_hex(signature),
        }
