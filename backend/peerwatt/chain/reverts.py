"""The contracts' errors, in words."""

from peerwatt.core.errors import InputError
from peerwatt.core.units import format_micro

_REASONS = {
    "AlreadyLeft": "the member has already left",
    "AlreadyMember": "that account already belongs to a member",
    "BadAmount": "the amount must be above zero, and a whole number of the token's smallest unit",
    "BadLeavingSlot": "nobody can leave before joining, and a member must give 3 days' notice",
    "BadReceipt": "the receipt is not the oracle's",
    "BadSignature": "the message was not signed by the member or their meter",
    "BadWindow": "the challenge window must be from one minute to 365 days",
    "BillIsRight": "the bill agrees with the evidence",
    "BondInUse": "the bond stays until every round is released",
    "BondTooLow": "the oracle's bond is below the challenge reward; run: peerwatt bond add",
    "ERC20InsufficientBalance": "the paying account does not hold that many tokens",
    "GridLineOffTariff": "a grid line in that slot is off the published tariff",
    "KindNotAllowed": "the round's terms do not allow a kind of line in that slot",
    "MessageSuperseded": "a later version has replaced that message",
    "NoConsent": "the consent was not signed by the member's account for these details",
    "NoOffsetReference": "the carbon fund pays out only with a reference to the offset bought",
    "NotAMember": "they were not a member at that time",
    "NotAccountHolder": "that key does not hold the account",
    "NotChallengeable": "the round is already held, or its challenge window has passed",
    "NotOperator": "that key is not the operator's",
    "NotOracle": "that key is not the oracle's",
    "NotYetDue": "the message came after the round was cleared, and the oracle still has time",
    "OwnableUnauthorizedAccount": "that key is not the owner's",
    "PlanChanged": "a delivery must repeat the trades of the round's plan",
    "PriceOutsideBand": "a peer price in that slot is outside the published band",
    "RegistryFull": "a community can have 10,000 members, with those who have left",
    "RuleDoesNotApply": "that kind of challenge does not apply to this round",
    "SlotTaken": "some of these slots belong to another round",
    "TermsFrozen": "the round's terms can no longer change",
    "TooEarly": "its waiting time has not passed",
    "UnknownMember": "no member has that id",
    "UnknownParty": "an account does not exist, or is no member in the round",
    "WrongCarbonTax": "the carbon tax is not that on what fossil sellers sold to peers",
    "WrongPhase": "the round is not in a state that allows this",
}


class RevertError(InputError):
    """A contract refused a call, and nothing changed."""

    def __init__(self, name: str, arguments: tuple[object, ...]) -> None:
        reason = _REASONS.get(name, "see the contract's source")
        if name == "ExceedsWithdrawable":
            reason, arguments = f"only {format_micro(int(str(arguments[0])))} can be withdrawn", ()
        shown = f"({', '.join(map(str, arguments))})" if arguments else ""
        super().__init__(f"the contract refused with {name}{shown}: {reason}")
        self.name = name
