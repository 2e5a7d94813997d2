"""A member's orders, without the need to build a signed message by hand."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path
from pydantic import BaseModel, Field, ValidationError

from peerwatt.api.access import OwnMember, TheViewer
from peerwatt.api.errors import invalid
from peerwatt.api.market import find_round
from peerwatt.api.members import InRound
from peerwatt.api.service import TheService
from peerwatt.api.submissions import Receipt, Result, submit
from peerwatt.chain.messages import MAX_SLOT_ENERGY, Order, Orders
from peerwatt.core.calendar import SLOT_LIMIT
from peerwatt.core.clearing import Json
from peerwatt.core.units import MAX_PRICE, MICRO, to_micro
from peerwatt.oracle.intake import MAX_ORDERS_IN_SLOT, Refusal
from peerwatt.oracle.membership import account_key
from peerwatt.web.models import OrderSheet, Side
from peerwatt.web.orders import draft, is_open, order_sheet

router = APIRouter(prefix="/members/{number}/orders", tags=["Members"])


class WantedOrder(BaseModel):
    side: Side
    kwh: Decimal = Field(gt=0, le=MAX_SLOT_ENERGY // MICRO)
    price: Decimal


class WantedOrders(BaseModel):
    """All of the member's orders in the slot. An empty list cancels them."""

    orders: list[WantedOrder] = Field(max_length=MAX_ORDERS_IN_SLOT)


def _draft(
    service: TheService,
    viewer: TheViewer,
    member: OwnMember,
    slot: Annotated[int, Path(ge=0, lt=SLOT_LIMIT)],
    wanted: WantedOrders,
) -> Orders:
    if viewer.is_operator:
        raise HTTPException(403, "only the member can change their orders")
    try:
        orders = [
            Order(
                slot=slot,
                side=order.side,
                energy=to_micro(order.kwh, "the energy"),
                price=to_micro(order.price, "the price", MAX_PRICE),
            )
            for order in wanted.orders
        ]
        return draft(service.community, member, slot, orders)
    except ValidationError as error:
        raise invalid(error.errors()) from None


_Draft = Annotated[Orders, Depends(_draft)]


@router.get("")
def orders(service: TheService, viewer: TheViewer, member: OwnMember, round: InRound) -> OrderSheet:
    """With each order's outcome and its reason. The operator waits until the gate has closed."""
    record, now = find_round(service, round), service.clock()
    if viewer.is_operator and is_open(service.community, record, now):
        raise HTTPException(403, "orders are secret until the gate closes")
    return order_sheet(service.community, member, record, now)


@router.post("/{slot}/draft")
def draft_orders(service: TheService, message: _Draft) -> Json:
    """The argument of `eth_signTypedData_v4`. Send its `message`, signed, to `POST /orders`."""
    return service.community.domain.typed_data(message.type_name, message.as_json())


@router.put("/{slot}", response_model_exclude_none=True)
def set_orders(service: TheService, member: OwnMember, message: _Draft) -> Result:
    """Sign and store, for a member whose wallet the home keeps."""
    community = service.community
    key = account_key(community, member) if community.home.has_key("members") else None
    if key is None:
        raise HTTPException(409, "this member has a wallet of their own; sign a draft with it")
    [answer] = submit(service, [message.signed(key, community.domain)])
    if isinstance(answer, Refusal):
        raise answer
    return Result(receipt=Receipt(**answer))
