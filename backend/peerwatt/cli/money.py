"""`deposit`, `withdraw`, `balances`, `reserve`, `bond` and `carbon`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peerwatt.cli.home_options import Place, with_home
from peerwatt.cli.members import read_key
from peerwatt.cli.options import AsJson, KeyFile
from peerwatt.cli.output import print_facts, print_json, print_result, print_rows, print_table

if TYPE_CHECKING:
    from peerwatt.oracle.funds import Funds

_Account = Annotated[str, typer.Argument(metavar="ID", help="A member, or grid or network.")]
_Amount = Annotated[str, typer.Argument(help="In whole currency units, such as 12.50.")]
_To = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Who gets the tokens. Default: the signer.")
]
_COLUMNS = {
    "balance": "Balance",
    "debt": "Debt",
    "pending_debit": "Pending debit",
    "pending_credit": "Pending credit",
    "withdrawable": "Withdrawable",
}


@with_home
def deposit(
    account: _Account,
    amount: _Amount,
    key_file: KeyFile = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Pay into an account, which pays off its debt first. A test token is minted as needed."""
    from peerwatt.oracle.funds import Funds

    with place.open() as community:
        funds = Funds(community)
        number, holder = funds.find(account)
        payer = read_key(key_file) or holder or community.home.key("operator")
        sent = funds.deposit(payer, number, _millionths(amount))
        print_result(funds.account(number) | {"transaction": sent}, as_json)


@with_home
def withdraw(
    account: _Account,
    amount: Annotated[str, typer.Argument(help="In whole currency units, or `all`.")],
    to: _To = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Take tokens out of an account. Rounds whose window has passed are released first."""
    from peerwatt.core.errors import InputError
    from peerwatt.oracle.funds import Funds
    from peerwatt.oracle.settler import Settler

    with place.open() as community:
        funds = Funds(community)
        number, holder = funds.find(account)
        if (key := read_key(key_file) or holder) is None:
            raise InputError(f"the home does not keep the key of {account!r}; give --key-file")
        wanted, address = (
            None if amount == "all" else _millionths(amount),
            _address(to, key.address),
        )
        Settler(community).release_due(key)
        sent = funds.withdraw(key, number, address, wanted)
        print_result(funds.account(number) | {"transaction": sent}, as_json)


@with_home
def balances(
    debts: Annotated[bool, typer.Option("--debts", help="Only the accounts in debt.")] = False,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Show balances and debts, as the contract has them."""
    from peerwatt.core.ledger import SYSTEM_ACCOUNTS
    from peerwatt.oracle.funds import Funds

    with place.open() as community:
        funds = Funds(community)
        result = {
            "members": {member.id: funds.account(member.number) for member in community.roster()},
            "accounts": {name: funds.account(i) for i, name in enumerate(SYSTEM_ACCOUNTS)},
        }
        totals = funds.totals()
    for group, accounts in result.items():
        result[group] = {name: held for name, held in accounts.items() if held["debt"] or not debts}
    if as_json:
        print_json({"totals": totals, **result})
        return
    rows = [
        [name, *map(held.get, _COLUMNS)]
        for group in result.values()
        for name, held in group.items()
    ]
    print_table(["Account", *_COLUMNS.values()], rows)
    print()
    print_facts(totals)


@with_home
def reserve_add(
    amount: _Amount, key_file: KeyFile = None, as_json: AsJson = False, *, place: Place
) -> None:
    """Add to the reserve, which backs members' debts."""
    _stake("reserve", amount, key_file, as_json, place)


@with_home
def bond_add(
    amount: _Amount, key_file: KeyFile = None, as_json: AsJson = False, *, place: Place
) -> None:
    """Add to the oracle's bond, from which upheld challenges are paid."""
    _stake("bond", amount, key_file, as_json, place)


@with_home
def reserve_withdraw(
    amount: _Amount, to: _To = None, as_json: AsJson = False, *, place: Place
) -> None:
    """Take back the part of the reserve that backs no debt."""
    from peerwatt.oracle.funds import Funds

    with place.open() as community:
        funds, key = Funds(community), community.home.key("operator")
        _print_totals(
            funds,
            funds.withdraw_reserve(key, _address(to, key.address), _millionths(amount)),
            as_json,
        )


@with_home
def bond_withdraw(
    amount: _Amount, to: _To = None, as_json: AsJson = False, *, place: Place
) -> None:
    """Take back the bond, once every round is released."""
    from peerwatt.oracle.funds import Funds

    with place.open() as community:
        funds, key = Funds(community), community.role_key("oracle")
        _print_totals(
            funds, funds.withdraw_bond(key, _address(to, key.address), _millionths(amount)), as_json
        )


@with_home
def carbon_spend(
    amount: _Amount,
    to: Annotated[str, typer.Option(metavar="ADDRESS", help="Who sells the offset.")],
    offset: Annotated[str, typer.Option(help="A public reference, such as a certificate's id.")],
    key_file: KeyFile = None,
    as_json: AsJson = False,
    *,
    place: Place,
) -> None:
    """Buy an offset from the carbon fund. The reference goes on the chain."""
    from peerwatt.chain.packing import FIRST_MEMBER
    from peerwatt.core.ledger import CARBON_FUND
    from peerwatt.oracle.funds import Funds
    from peerwatt.oracle.settler import Settler

    with place.open() as community:
        funds, key = Funds(community), read_key(key_file) or community.home.key("operator")
        payment = _address(to, key.address), _millionths(amount)
        Settler(community).release_due(key)
        sent = funds.buy_offset(key, *payment, offset)
        print_result(funds.account(CARBON_FUND + FIRST_MEMBER) | {"transaction": sent}, as_json)


@with_home
def carbon_list(as_json: AsJson = False, *, place: Place) -> None:
    """List what the carbon fund was spent on."""
    from peerwatt.core.units import from_micro

    with place.open() as community:
        rows = [
            event.fields
            | {"amount": from_micro(event.fields["amount"]), "transaction": event.transaction}
            for event in community.records.offsets
        ]
    columns = {
        "offset": "Offset",
        "amount": "Amount",
        "to": "Paid to",
        "transaction": "Transaction",
    }
    print_rows("offsets", rows, columns, as_json)


def _stake(pot: str, amount: str, key_file: Path | None, as_json: bool, place: Place) -> None:
    from peerwatt.oracle.funds import Funds

    with place.open() as community:
        funds, payer = Funds(community), read_key(key_file) or community.home.key("operator")
        pay = funds.fund_bond if pot == "bond" else funds.fund_reserve
        _print_totals(funds, pay(payer, _millionths(amount)), as_json)


def _print_totals(funds: "Funds", transaction: str, as_json: bool) -> None:
    print_result(funds.totals() | {"transaction": transaction}, as_json)


def _millionths(amount: str) -> int:
    from peerwatt.core.units import to_micro

    return to_micro(amount, "the amount")


def _address(given: str | None, default: str) -> str:
    from peerwatt.chain.keys import parse_address

    return parse_address(given, "--to") if given else default
