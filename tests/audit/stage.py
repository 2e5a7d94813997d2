"""Rounds of four slots, which a test's oracle settles honestly or not."""

import json
from dataclasses import replace
from itertools import count

import numpy as np

from peerwatt.chain.contracts import Phase
from peerwatt.chain.packing import FIRST_MEMBER
from peerwatt.core.calendar import Calendar
from peerwatt.core.ledger import Lines
from peerwatt.core.units import MICRO
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.custody import forecast_of
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.mechanisms import mechanism
from peerwatt.oracle.membership import account_key
from peerwatt.oracle.offers import Offer
from peerwatt.oracle.settler import Settler
from peerwatt.store.database import draw_times
from tests.communities import day, publish, signed_orders, signed_readings

SHORT_ROUNDS = Calendar(60, "Europe/Vienna", 4)
ANN, BOB, CAT, GEN = range(4)
NET_KWH = {
    "ann": [-3, -1, 1, -1],
    "bob": [2, 2, 1, 0.5],
    "cat": [3, 1, 1, 0.5],
    "gen": [-1, -1, 0, -2],
}
# For the first slot. Cat's bid is too low to be filled.
ORDERS = {
    "ann": ("sell", 3, 0.10),
    "bob": ("buy", 2, 0.25),
    "cat": ("buy", 3, 0.09),
    "gen": ("sell", 1, 0.20),
}

_days = count()


def micro(value):
    return round(value * MICRO)


def lines_from(rows):
    return Lines.of(*zip(*rows, strict=True)).by_slot() if rows else Lines.empty()


class Round:
    """Each is on a day of its own, so tests can share a community."""

    def __init__(self, community, cli, folder, name=None, **market):
        self.community, self.cli, self.folder = community, cli, folder
        self.span = day(next(_days), SHORT_ROUNDS)
        self.first = self.span.first
        self.settler = Settler(community)
        if name:
            price = {"price": "0.2"} if name == "sharing" else {}
            publish(community, self.span, mechanism=name, **price | market)

    @property
    def record(self):
        return self.community.index.sync().rounds[self.first]

    @property
    def mechanism(self):
        return mechanism(self.record.terms.mechanism)

    def submit(self, signed):
        """Returns the line that the sender keeps."""
        community = self.community
        [accepted] = Intake(community, clock=None).accept([signed])
        return {
            "type": signed.message.type_name,
            "message": signed.message.as_json(),
            "signature": signed.signature,
            "receipt": accepted.receipt(community.role_key("oracle"), community.domain),
        }

    def read(self, member, kwh=None, version=0, key=None):
        net = [micro(value) for value in kwh or NET_KWH[member]]
        return self.submit(signed_readings(self.community, member, self.first, net, version, key))

    def read_all(self):
        return {member: self.read(member) for member in NET_KWH}

    def order(self, member, orders, version=0):
        sheet = [(self.first, side, micro(kwh), micro(price)) for side, kwh, price in orders]
        return self.submit(signed_orders(self.community, member, self.span, sheet, version))

    def order_all(self, but=()):
        for member in (member for member in ORDERS if member not in but):
            self.order(member, [ORDERS[member]])

    def forecast_all(self, cap=5):
        for member in self.community.roster():
            net = np.array(NET_KWH[member.id], float)
            profile = {
                "demand_kwh": np.maximum(net, 0).tolist(),
                "generation_kwh": np.maximum(-net, 0).tolist(),
            }
            draft = forecast_of(member.number, profile, self.record.terms.tariff, 4, 1)
            draft = draft.model_copy(update={"payment_cap": micro(cap)})
            self.submit(draft.signed(account_key(self.community, member), self.community.domain))

    def inputs(self):
        """All that is stored, and a cutoff after it."""
        with self.community.database.write() as connection:
            cutoff = draw_times(connection)
        return Archive(self.community).inputs(self.record, cutoff), cutoff

    def line(self, payer, payee, kwh, price, kind):
        """A line of the first slot."""
        return self.first, payer, payee, micro(kwh), micro(kwh * price), kind

    def plan(self, alter):
        """Commit what `alter` makes of the rows of the honest plan."""
        inputs, cutoff = self.inputs()
        plan = self.mechanism.plan(inputs.ahead())
        if plan.tariff:
            self.publish(replace(inputs.terms, tariff=plan.tariff), inputs.options)
        self.settler.commit(inputs.ahead(), lines_from(alter(plan.lines.rows())), cutoff, plan)

    def publish(self, terms, options):
        self.settler.publish([Offer(terms, options)])

    def deliver(self, alter=list, cleared=None, rooted=None):
        """`cleared` and `rooted` change the inputs of the lines, and those of the Merkle root."""
        inputs, cutoff = self.inputs()
        plan = Archive(self.community).plan(self.record, self.record.plan)
        lines = self.mechanism.deliver(cleared(inputs) if cleared else inputs, plan)
        self.settler.commit(
            rooted(inputs) if rooted else inputs, lines_from(alter(lines.rows())), cutoff
        )

    @property
    def is_held(self):
        return self.record.phase is Phase.HELD

    @property
    def period(self):
        start, stop = (SHORT_ROUNDS.start(s).isoformat() for s in (self.first, self.span.end))
        return "--from", start, "--to", stop

    @property
    def home(self):
        return "--home", self.community.home.path

    @property
    def chain(self):
        return "--rpc-url", self.community.node.url

    def export(self, member=None, alter=None):
        """`alter` changes the list of lines."""
        path = self.folder / f"{member or 'all'}.jsonl"
        only = ("--member", member) if member else ()
        run = self.cli("export", *self.home, *self.period, *only, "-o", path)
        assert run.code == 0, run.err
        return self.save(alter(load(path)), path.name) if alter else path

    def save(self, lines, name="kept.jsonl"):
        path = self.folder / name
        path.write_text("".join(json.dumps(line) + "\n" for line in lines))
        return path

    def audit(self, *files):
        """As a stranger does it, by default with a fresh export."""
        run = self.cli("audit", *(files or [self.export()]), *self.chain, "--json")
        assert run.code in (0, 1) and run.out, run.err
        result = json.loads(run.out)
        assert result["passed"] == (run.code == 0)
        return result

    def key_file(self, member):
        path = self.folder / f"{member}.key"
        path.write_text(self.community.home.member_account(member).secret.hex())
        path.chmod(0o600)
        return path

    def challenge(self, member, *words):
        """As a member does it, by default with a fresh export of their own."""
        words = *(words or [self.export(member)]), "--key-file", self.key_file(member)
        return self.cli("challenge", *words, *self.chain, "--json").json


def load(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def checks(result, status="fault"):
    return {finding["check"] for finding in result["findings"] if finding["status"] == status}


def without(member):
    """Changes inputs, so that they lack a member's messages."""
    return lambda inputs: replace(
        inputs, messages=[a for a in inputs.messages if a.message.member != member + FIRST_MEMBER]
    )


def misread(member, kwh):
    """Changes inputs, so that a member imports this much in each slot."""

    def change(accepted):
        if (
            accepted.message.member != member + FIRST_MEMBER
            or accepted.message.type_name != "Readings"
        ):
            return accepted
        values = {"imports": [micro(kwh)] * 4, "exports": [0] * 4}
        return replace(accepted, message=accepted.message.model_copy(update=values))

    return lambda inputs: replace(inputs, messages=[change(a) for a in inputs.messages])
