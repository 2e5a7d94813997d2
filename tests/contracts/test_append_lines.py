"""What each line must satisfy."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.chain.terms import Rule
from peerwatt.core.ledger import Kind
from peerwatt.core.units import MICRO
from tests.chain.community import (
    ALICE,
    BOB,
    BUY,
    CARBON_FUND,
    CAROL,
    DAVE,
    GRID,
    LOCAL,
    NETWORK,
    ROUND,
    SELL,
    TARIFF,
    exports,
    imports,
    line,
    run,
    trade,
    with_local_price,
)
from tests.contracts.support import refused

CHARGED = replace(TARIFF, carbon_tax=80_000, local_fee=10_000, grid_fee=30_000)
INVERTED = replace(TARIFF, sell=np.full(4, BUY + 1))


def kwh(kind, anchor, other, amount, pays=False):
    """One line of one kWh."""
    return run(kind, anchor, (other, MICRO, amount), anchor_pays=pays)


def payment(kind, anchor, other, amount=1, energy=0, pays=True):
    return run(kind, anchor, (other, energy, amount), anchor_pays=pays)


@pytest.fixture
def charged(community):
    community.publish(CHARGED)
    community.open()
    return community


def test_every_kind_moves_its_money(community):
    community.publish(CHARGED)
    community.commit(
        trade(ALICE, CAROL, 10),
        imports(DAVE, 10),
        line(DAVE, BOB, 10, 1.5, Kind.HUB),
        line(GRID, BOB, 10, 1, Kind.HUB_GRID),
        line(ALICE, NETWORK, 10, 0.1, Kind.LOCAL_FEE),
        line(GRID, NETWORK, 10, 0.3, Kind.GRID_FEE),
        line(CAROL, CARBON_FUND, 10, 0.8, Kind.CARBON_TAX),
        line(BOB, ALICE, 0, 0.25, Kind.PAYMENT),
        line(GRID, DAVE, 0, 0.5, Kind.REWARD),
        line(GRID, CAROL, 0, 0.05, Kind.COMPENSATION),
    )
    assert community.balances(CARBON_FUND, NETWORK, GRID) == [0.8, 0.4, 1.15]
    assert community.balances(ALICE, BOB, CAROL, DAVE) == [-1.85, 2.25, 1.25, -4]


def test_amounts_may_be_two_millionths_off(charged, house):
    charged.append(kwh(Kind.PEER, ALICE, BOB, SELL - 2) + kwh(Kind.PEER, ALICE, BOB, BUY + 2))
    assert house.draft()["nextSlot"] == ROUND + 4


def test_at_a_negative_price_the_seller_pays(community):
    community.publish(replace(TARIFF, sell=np.full(4, -SELL)))
    community.commit(line(GRID, ALICE, 10, -1, Kind.GRID), trade(BOB, ALICE, 10, price=-0.05))
    assert community.balances(ALICE, BOB, GRID) == [-1.5, 0.5, 1]


def test_with_inverted_prices_the_grid_still_deals(community):
    community.publish(replace(TARIFF, buy=np.full(4, SELL - 1)))
    community.commit(exports(ALICE, 10))
    assert community.balances(ALICE) == [1]


@pytest.mark.parametrize(("local", "price"), [(LOCAL, 0.2), (BUY + 9, 0.3), (0, 0.1)])
def test_a_fixed_price_is_held_inside_the_band(community, local, price):
    community.publish(with_local_price(local), Rule.FIXED_PEER_PRICE)
    community.commit(trade(ALICE, BOB, 10, price))
    assert community.balances(BOB) == [10 * price]


def test_off_the_fixed_price(community):
    community.publish(with_local_price(LOCAL), Rule.FIXED_PEER_PRICE)
    community.open()
    with refused("PriceOutsideBand"):
        community.append(kwh(Kind.PEER, ALICE, BOB, LOCAL + 3))


@pytest.mark.parametrize("rules", [Rule(0), Rule.FIXED_PEER_PRICE], ids=["band", "fixed"])
def test_peers_in_an_empty_band(community, rules):
    community.publish(with_local_price(BUY, INVERTED), rules)
    community.open()
    with refused("PriceOutsideBand"):
        community.append(kwh(Kind.PEER, ALICE, BOB, BUY))


WRONG_AMOUNTS = {
    "peer too cheap": ("PriceOutsideBand", kwh(Kind.PEER, ALICE, BOB, SELL - 3)),
    "hub too dear": ("PriceOutsideBand", kwh(Kind.HUB, ALICE, BOB, BUY + 3)),
    "amid sound lines": (
        "PriceOutsideBand",
        run(Kind.PEER, ALICE, *[(BOB, MICRO, amount) for amount in (LOCAL, BUY + 3, LOCAL)]),
    ),
    "import too dear": ("GridLineOffTariff", kwh(Kind.GRID, GRID, ALICE, BUY + 3)),
    "import too cheap": ("GridLineOffTariff", kwh(Kind.HUB_GRID, GRID, ALICE, BUY - 3)),
    "export at the grid price": ("GridLineOffTariff", kwh(Kind.GRID, GRID, ALICE, BUY, True)),
    "local fee": ("WrongFee", kwh(Kind.LOCAL_FEE, NETWORK, ALICE, 30_000)),
    "grid fee": ("WrongFee", kwh(Kind.GRID_FEE, NETWORK, ALICE, 10_000)),
    "payment with energy": ("BadPayment", payment(Kind.PAYMENT, ALICE, BOB, energy=1)),
    "payment of nothing": ("BadPayment", payment(Kind.PAYMENT, ALICE, BOB, 0)),
    "reward that takes": ("BadPayment", payment(Kind.REWARD, GRID, ALICE, -1)),
}


@pytest.mark.parametrize("case", WRONG_AMOUNTS)
def test_wrong_amount(charged, case):
    error, data = WRONG_AMOUNTS[case]
    with refused(error, slot=ROUND):
        charged.append(data)


WRONG_PARTIES = {
    "unknown anchor": kwh(Kind.PEER, DAVE + 1, BOB, LOCAL),
    "unknown other party": kwh(Kind.PEER, BOB, DAVE + 1, LOCAL),
    "with oneself": kwh(Kind.PEER, BOB, BOB, LOCAL),
    "grid as a peer's anchor": kwh(Kind.PEER, GRID, BOB, LOCAL),
    "grid as a peer": kwh(Kind.HUB, BOB, GRID, LOCAL),
    "member as the grid": kwh(Kind.GRID, ALICE, BOB, BUY),
    "network buys from the grid": kwh(Kind.GRID, GRID, NETWORK, BUY),
    "fee to a member": kwh(Kind.LOCAL_FEE, ALICE, BOB, 10_000),
    "fee from the network": kwh(Kind.LOCAL_FEE, NETWORK, BOB, 10_000, True),
    "fee from the carbon fund": kwh(Kind.GRID_FEE, NETWORK, CARBON_FUND, 30_000),
    "tax to the network": kwh(Kind.CARBON_TAX, NETWORK, CAROL, 80_000),
    "tax from the fund": kwh(Kind.CARBON_TAX, CARBON_FUND, CAROL, 80_000, True),
    "payment by the grid": payment(Kind.PAYMENT, GRID, BOB),
    "payment to the grid": payment(Kind.PAYMENT, BOB, GRID),
    "payment to oneself": payment(Kind.PAYMENT, BOB, BOB),
    "payment to nobody": payment(Kind.PAYMENT, BOB, DAVE + 1),
    "reward to the grid": payment(Kind.REWARD, GRID, BOB, pays=False),
    "compensation by a member": payment(Kind.COMPENSATION, ALICE, BOB),
}


@pytest.mark.parametrize("case", WRONG_PARTIES)
def test_wrong_party(charged, case):
    with refused("WrongParty", slot=ROUND):
        charged.append(WRONG_PARTIES[case])


def tax(seller, energy, amount):
    return run(Kind.CARBON_TAX, CARBON_FUND, (seller, energy, amount))


FOSSIL_SALE, RENEWABLE_SALE = (kwh(Kind.PEER, seller, ALICE, LOCAL) for seller in (CAROL, BOB))
WRONG_TAXES = {
    "left out": FOSSIL_SALE,
    "on half the energy": FOSSIL_SALE + tax(CAROL, MICRO // 2, 40_000),
    "at half the rate": FOSSIL_SALE + tax(CAROL, MICRO, 40_000),
    "on the buyer": FOSSIL_SALE + tax(ALICE, MICRO, 80_000),
    "on renewable energy": RENEWABLE_SALE + tax(BOB, MICRO, 80_000),
}


@pytest.mark.parametrize("case", WRONG_TAXES)
def test_wrong_carbon_tax(charged, case):
    with refused("WrongCarbonTax"):
        charged.append(WRONG_TAXES[case])
