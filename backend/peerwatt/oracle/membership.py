"""Joining, leaving, and changing keys."""

from collections import Counter
from collections.abc import Sequence

from peerwatt.chain.hashing import from_hex, keccak, to_hex
from peerwatt.chain.keys import Key, load_key, parse_address, recover, save_key
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError
from peerwatt.core.members import MAX_NAME_LENGTH, Applicant
from peerwatt.core.progress import Progress, silent, tracked
from peerwatt.oracle.community import Community
from peerwatt.oracle.home import KeyName
from peerwatt.oracle.roster import Member, Roster
from peerwatt.store import people

_GAS_TO_REGISTER = 230_000


class ConsentNeededError(InputError):
    """The member has a wallet of their own, and must sign `typed_data` with it."""

    def __init__(self, member_id: str, typed_data: Json) -> None:
        super().__init__(
            f"member {member_id!r} has their own wallet, and has not signed for these details; "
            "have them sign the JSON that this command prints, and give the signature as consent"
        )
        self.typed_data = typed_data


def register(
    community: Community, applicants: Sequence[Applicant], progress: Progress = silent
) -> list[str]:
    """Admit those who are new, and return their ids. For the others, update what may change.

    Everything is checked before anything is written.
    """
    registry = community.contracts.registry
    with community.turn():
        roster = community.roster()
        _check_distinct(applicants, roster)
        new = [applicant for applicant in applicants if applicant.id not in roster]
        calls = []
        for number, applicant in enumerate(new, FIRST_MEMBER + len(roster)):
            calls.append(
                registry.call("register", *_consented(community, applicant), gas=_GAS_TO_REGISTER)
            )
            if applicant.left < SLOT_LIMIT:
                calls.append(registry.call("endMembership", number, applicant.left, gas=50_000))
        for applicant in applicants:
            if applicant.id in roster and _leaves(community, roster[applicant.id], applicant):
                calls.append(
                    registry.call("endMembership", roster[applicant.id].number, applicant.left)
                )

        with community.database.write() as connection:
            people.save(connection, (_person(community, a, roster) for a in applicants))
        for call in tracked(list(registry.bundle(calls)), "Registering", progress):
            community.sender.send(community.home.key("operator"), [call])
        community.index.sync()
    return [applicant.id for applicant in new]


def leave(community: Community, member_id: str, slot: int, key: Key | None = None) -> None:
    """End a membership before `slot`, as the operator or with the member's own key."""
    with community.turn():
        member = community.roster()[member_id]
        _check_unsettled(community, member, slot)
        call = community.contracts.registry.call("endMembership", member.number, slot)
        community.sender.send(key or community.home.key("operator"), [call])
        community.index.sync()


def change_meter_key(
    community: Community, member_id: str, address: str | None, consent: str | Key | None = None
) -> str:
    """Register a meter's new address or, without one, the next key that the home keeps."""
    with community.turn() as records:
        member = community.roster()[member_id]
        generation = len(records.keys[member.number])
        meter = address or community.home.member_meter(member.id, generation).address
        fields = {"member": member.number, "meterKey": parse_address(meter, "the meter key")}
        account = member.registration.account
        signature = _consent(community, member.id, account, "MeterKey", fields, consent)
        call = community.contracts.registry.call("changeMeterKey", *fields.values(), signature)
        community.sender.send(community.home.key("operator"), [call])
        community.index.sync()
    return str(fields["meterKey"])


def replace_role_key(community: Community, name: KeyName, key: Key | None = None) -> str:
    """Give the oracle or the metering agent a new key. After a crash, run it again."""
    home = community.home
    waiting = home.key_path(name).with_suffix(".next")
    with community.turn():
        key = key or (load_key(waiting) if waiting.exists() else Key.generate())
        community.sender.use(key)
        save_key(waiting, key)
        function = "setOracle" if name == "oracle" else "setMeteringAgent"
        call = community.contracts.registry.call(function, key.address)
        community.sender.send(home.key("operator"), [call])
        if home.key_path(name).exists():
            # The old key may still hold gas money.
            old = home.key_path(name).with_suffix(f".{home.key(name).address}.retired")
            save_key(old, home.key(name))
        waiting.replace(home.key_path(name))
        home.forget_key(name)
        community.index.sync()
    return key.address


def account_key(community: Community, member: Member) -> Key | None:
    """The member's wallet, if the home keeps it."""
    key = community.home.member_account(member.id)
    return key if key.address == member.registration.account else None


def meter_key(community: Community, member: Member) -> Key | None:
    """The key of the member's meter, if the home keeps it."""
    key = community.home.member_meter(member.id, len(community.records.keys[member.number]) - 1)
    return key if key.address == member.meter_key else None


def _identity(community: Community, member_id: str) -> bytes:
    return keccak(community.home.member_salt(member_id) + member_id.encode())


def _person(community: Community, applicant: Applicant, roster: Roster) -> people.Person:
    known = roster.get(applicant.id)
    name = applicant.name or (known.name if known else "")
    meters = applicant.meters or (known.meters if known else ())
    return people.Person(applicant.id, name, list(meters), _identity(community, applicant.id))


def _consented(community: Community, applicant: Applicant) -> tuple[tuple[object, ...], bytes]:
    """The arguments of `register`."""
    home, who = community.home, f"of member {applicant.id!r}"
    if applicant.left < applicant.joined:
        raise InputError(f"member {applicant.id!r} leaves before joining; check the dates")
    account, meter = applicant.account, applicant.meter_key
    account = parse_address(account, f"the account {who}") if account else None
    meter = parse_address(meter, f"the meter key {who}") if meter else None
    identity = _identity(community, applicant.id)
    fields: Json = {
        "account": account or home.member_account(applicant.id).address,
        "meterKey": meter or home.member_meter(applicant.id).address,
        "role": int(applicant.role),
        "source": int(applicant.source),
        "joined": applicant.joined,
        "identity": to_hex(identity),
    }
    # An account that the home makes for a new member has never signed.
    nonce = None if account else 0
    signature = _consent(
        community, applicant.id, fields["account"], "Membership", fields, applicant.consent, nonce
    )
    return tuple((fields | {"identity": identity}).values()), signature


def _consent(
    community: Community,
    member_id: str,
    account: str,
    type_name: str,
    fields: Json,
    given: str | Key | None,
    nonce: int | None = None,
) -> bytes:
    domain = community.contracts.deployment.registry_domain
    if nonce is None:
        nonce = community.contracts.registry.read("nonces", account)
    message = fields | {"nonce": nonce}
    digest = domain.flat_digest(type_name, message)
    signer = given or community.home.member_account(member_id)
    try:
        signature = signer.sign(digest) if isinstance(signer, Key) else from_hex(signer.strip())
    except ValueError:
        signature = b""
    if recover(digest, signature) != account:
        raise ConsentNeededError(member_id, domain.typed_data(type_name, message))
    return signature


def _check_distinct(applicants: Sequence[Applicant], roster: Roster) -> None:
    for applicant in applicants:
        id_ = applicant.id
        if not (0 < len(id_) <= MAX_NAME_LENGTH and id_.isprintable() and id_ == id_.strip()):
            raise InputError(f"{id_[:40]!r} is no member id; use 1 to {MAX_NAME_LENGTH} characters")
        if id_[0] == "#" and id_[1:].isdigit():
            raise InputError(f"the id {id_} stands for a number in the registry; choose another")
        if len(applicant.name) > MAX_NAME_LENGTH or "\0" in applicant.name:
            raise InputError(
                f"the name of {id_!r} is not text of up to {MAX_NAME_LENGTH} characters"
            )
    meters = {member.id: member.meters for member in roster}
    meters |= {applicant.id: applicant.meters for applicant in applicants if applicant.meters}
    accounts = [a.account.lower() for a in applicants if a.account and a.id not in roster]
    accounts += [m.registration.account for m in roster if m.registration.left == SLOT_LIMIT]
    for what, values in (
        ("member", [applicant.id for applicant in applicants]),
        ("meter", [meter for owned in meters.values() for meter in owned]),
        ("account", accounts),
    ):
        for value, count in Counter(values).most_common(1):
            if count > 1:
                raise InputError(f"the {what} {value!r} is listed for two members; keep one")


def _leaves(community: Community, member: Member, applicant: Applicant) -> bool:
    """Whether a known member's entry newly says that they leave."""
    entry = member.registration
    account = (applicant.account or entry.account).lower()
    if applicant.joined not in (0, entry.joined) or account != entry.account:
        raise InputError(
            f"member {member.id!r} is registered with another joining date or account, and "
            "neither can change; let them leave, and join under a new id"
        )
    if applicant.left in (SLOT_LIMIT, entry.left):
        return False
    if entry.left < SLOT_LIMIT or applicant.left < entry.joined:
        raise InputError(f"member {member.id!r} has left already, or had not joined by that date")
    _check_unsettled(community, member, applicant.left)
    return True


def _check_unsettled(community: Community, member: Member, slot: int) -> None:
    for record in reversed(community.records.rounds_in(Span(slot, SLOT_LIMIT - slot))):
        if record.current is None:
            continue
        lines = community.index.lines(record.current)
        theirs = lines.slot[(lines.payer == member.column) | (lines.payee == member.column)]
        if len(theirs) and theirs.max() >= slot:
            end = community.calendar.start(int(theirs.max()) + 1)
            raise InputError(
                f"member {member.id!r} is billed or has traded up to {end:%Y-%m-%d %H:%M}, "
                "so cannot leave before then"
            )
