"""A community whose node can be made to misbehave."""

import time
from contextlib import contextmanager

import sqlalchemy as sa

from peerwatt.chain.devnet import Devnet
from peerwatt.oracle.funds import Funds
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.settler import Settler
from peerwatt.store.tables import outbox
from scripts.faults import processes
from scripts.faults.proxy import Fate, Proxy
from tests.communities import IDS, community_in, day, publish, random_readings, signed_readings

SEND = "eth_sendRawTransaction"


class Crash(BaseException):
    """Stands for the death of the process, as nothing handles it."""


@contextmanager
def behind_proxy(path, **chain):
    with Devnet(path / "node") as devnet, Proxy(processes.port_of(devnet)) as proxy:
        settings = {"rpc_url": proxy.url, "timeout": "5s", "replace_after": "1s"} | chain
        with community_in(path / "home", chain=settings) as community:
            yield community, proxy


def at_call(proxy, method, action, skip=0):
    """Once, before a call reaches the node. `action` may return the call's fate."""
    left = [skip]

    def decide(called):
        left[0] -= called == method
        return (action() if called == method and left[0] == -1 else None) or Fate.PASS

    proxy.decide = decide


def crash_at(monkeypatch, node, method, skip=0):
    request, left = node.request, [skip]

    def crashing(called, *params):
        left[0] -= called == method
        if called == method and left[0] == -1:
            raise Crash
        return request(called, *params)

    monkeypatch.setattr(node, "request", crashing)


def reorganise(community, depth):
    processes.reorganise(community.node, depth)


def stored(community):
    with community.database.read() as connection:
        return connection.execute(sa.select(outbox).order_by(outbox.c.id)).all()


def mint(community, amount=1, to="ann"):
    """A transaction whose effect shows how often it ran."""
    call = community.contracts.token.call("mint", community.home.member_account(to).address, amount)
    return community.sender.send(community.home.key("operator"), [call])[0]


def minted(community, to="ann"):
    return community.contracts.token.read("balanceOf", community.home.member_account(to).address)


def report(community, number=0, version=0):
    """Publish a day's terms, and store its readings. Returns the round."""
    span = day(number)
    publish(community, span)
    net = random_readings(span, seed=10 * number + version).net
    sent = [
        signed_readings(community, n, span.first, net[:, i], version) for i, n in enumerate(IDS)
    ]
    Intake(community, clock=None).accept_all([sent])
    return span.first


def settle(community, number=0, version=0):
    Settler(community).deliver(report(community, number, version))


def books(community):
    funds = Funds(community)
    accounts = {member.id: funds.account(member.number) for member in community.roster()}
    return accounts | funds.totals()


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value
