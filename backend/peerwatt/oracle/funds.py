"""Deposits, withdrawals, debts, the reserve, the bond and the carbon fund. In millionths."""

from functools import cached_property

from peerwatt.chain.contracts import Call
from peerwatt.chain.keys import Key
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.ledger import SYSTEM_ACCOUNTS
from peerwatt.core.units import MICRO, format_micro, from_micro
from peerwatt.oracle.community import Community
from peerwatt.oracle.membership import account_key
from peerwatt.oracle.payments import paying_once

_REWARDS_IN_BOND = 10


class Funds:
    """Each payment returns the hash of its transaction. `number` is an id on the chain."""

    def __init__(self, community: Community) -> None:
        self._community = community
        self._house = community.contracts.clearinghouse
        self._token = community.contracts.token

    def find(self, name: str) -> tuple[int, Key | None]:
        """The number of a member's or a system account, and its key if the home keeps it."""
        community, roster = self._community, self._community.roster()
        if name in SYSTEM_ACCOUNTS and name not in roster:
            held = community.home.has_key("operator")
            return SYSTEM_ACCOUNTS.index(name), community.home.key("operator") if held else None
        return roster[name].number, account_key(community, roster[name])

    def account(self, number: int) -> Json:
        held = self._house.read("accountOf", number)
        balance = held["settled"] + held["pendingCredit"] - held["pendingDebit"]
        amounts = {
            "balance": balance,
            "debt": max(-balance, 0),
            "pending_debit": held["pendingDebit"],
            "pending_credit": held["pendingCredit"],
            "withdrawable": self.withdrawable(number) if held["settled"] > 0 else 0,
        }
        return {name: from_micro(amount) for name, amount in amounts.items()}

    def withdrawable(self, number: int) -> int:
        return int(self._house.read("withdrawable", number))

    def totals(self) -> Json:
        """The tokens held are the sum of all balances, the reserve and the bond."""
        amounts = {
            "tokens_held": self._token.read("balanceOf", self._house.address) * MICRO // self._unit,
            "reserve": self._house.read("reserve"),
            "free_reserve": self._house.read("freeReserve"),
            "bond": self._house.read("bond"),
        }
        return {name: from_micro(amount) for name, amount in amounts.items()}

    def deposit(self, payer: Key, number: int, amount: int) -> str:
        return self._pay_in(payer, amount, self._house.call("deposit", number, amount))

    def fund_reserve(self, payer: Key, amount: int) -> str:
        return self._pay_in(payer, amount, self._house.call("fundReserve", amount))

    def fund_bond(self, payer: Key, amount: int) -> str:
        return self._pay_in(payer, amount, self._house.call("fundBond", amount))

    def withdraw(self, holder: Key, number: int, to: str, amount: int | None) -> str:
        """Without an amount, all that can be withdrawn."""
        if amount is None:
            amount = self.withdrawable(number)
            amount -= amount % max(MICRO // self._unit, 1)
            if not amount:
                raise InputError("nothing can be withdrawn now; see: peerwatt balances")
        return self._pay_out(holder, self._house.call("withdraw", number, to, _checked(amount)))

    def withdraw_reserve(self, operator: Key, to: str, amount: int) -> str:
        return self._pay_out(operator, self._house.call("withdrawReserve", to, _checked(amount)))

    def withdraw_bond(self, oracle: Key, to: str, amount: int) -> str:
        return self._pay_out(oracle, self._house.call("withdrawBond", to, _checked(amount)))

    def buy_offset(self, holder: Key, to: str, amount: int, reference: str) -> str:
        call = self._house.call("spendCarbonFund", to, _checked(amount), reference)
        return self._pay_out(holder, call)

    def keep_bond(self) -> None:
        """With play money the bond looks after itself. Real money is the operator's to stake."""
        if self._is_play_money and self._house.read("bond") < self._reward:
            operator, amount = self._community.home.key("operator"), _REWARDS_IN_BOND * self._reward
            self._allow(operator, amount)
            self._send(operator, self._house.call("fundBond", amount))

    @cached_property
    def _reward(self) -> int:
        return int(self._house.read("challengeReward"))

    @cached_property
    def _unit(self) -> int:
        return int(10 ** self._token.read("decimals"))

    @property
    def _is_play_money(self) -> bool:
        home = self._community.home
        return home.config.chain.token is None and home.has_key("operator")

    def _pay_in(self, payer: Key, amount: int, call: Call) -> str:
        amount = _checked(amount)
        with paying_once(self._community, payer, call):
            self._allow(payer, amount)
            return self._send(payer, call)

    def _pay_out(self, holder: Key, call: Call) -> str:
        with paying_once(self._community, holder, call):
            return self._send(holder, call)

    def _allow(self, payer: Key, amount: int) -> None:
        """Let the clearinghouse take this amount from the payer."""
        tokens = amount * self._unit // MICRO
        held = self._token.read("balanceOf", payer.address)
        if held < tokens and self._is_play_money:
            mint = self._token.call("mint", payer.address, tokens - held)
            self._send(self._community.home.key("operator"), mint)
        elif held < tokens:
            raise InputError(
                f"{payer.address} holds {format_micro(held * MICRO // self._unit)} tokens, "
                f"less than {format_micro(amount)}"
            )
        allowed = self._token.read("allowance", payer.address, self._house.address)
        # Some tokens take a new allowance only after a zero.
        for allowance in [] if allowed >= tokens else [0, tokens] if allowed else [tokens]:
            self._send(payer, self._token.call("approve", self._house.address, allowance))

    def _send(self, key: Key, call: Call) -> str:
        return str(self._community.sender.send(key, [call])[0]["transactionHash"])


def _checked(amount: int) -> int:
    if amount <= 0:
        raise InputError(f"the amount is {format_micro(amount)}; expected more than zero")
    return amount
