import pytest
from eth_account import Account

from peerwatt.api.app import create_app
from peerwatt.api.service import Service
from peerwatt.chain.node import ChainUnavailableError
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.scheduler import Scheduler
from peerwatt.oracle.settler import Settler
from tests.api.visitors import signed_in, stranger
from tests.communities import Clock, community_in, day, publish, signed_readings

ANN, BOB = 3, 4
NOON = day().first + 12
FILE = "time,meter,import_kwh\n2025-06-02 00:00,{0},1.5\n2025-06-02 01:00,{0},0.5\n"


@pytest.fixture
def community(tmp_path):
    with community_in(tmp_path) as community:
        yield community


@pytest.fixture
def clock():
    return Clock().at(day().first - 5)


@pytest.fixture
def app(community, clock):
    return create_app(Service(community, clock))


def wanted(*orders):
    return {"orders": [{"side": side, "kwh": kwh, "price": price} for side, kwh, price in orders]}


def sheet(client, number):
    return client.get(f"/members/{number}/orders", params={"round": day().first})


def test_orders_are_placed_cancelled_kept_secret_and_explained(app, community, clock):
    publish(community, day(), mechanism="auction")
    ann, bob, operator = (signed_in(app, who) for who in ("ann", "bob", None))
    path = f"/members/{ANN}/orders"
    assert "receipt" in ann.put(f"{path}/{NOON}", json=wanted(("sell", 2, "0.1"))).json()
    ann.put(f"{path}/{NOON + 1}", json=wanted(("sell", 1, 0.1)))
    ann.put(f"{path}/{NOON + 2}", json=wanted(("sell", 1, 0.1)))
    ann.put(f"{path}/{NOON + 2}", json=wanted())

    draft = bob.post(f"/members/{BOB}/orders/{NOON}/draft", json=wanted(("buy", 0.7, 0.2))).json()
    key = community.home.member_account("bob").secret
    signature = Account.sign_typed_data(key, full_message=draft).signature.to_0x_hex()
    bob.post("/orders", json={"message": draft["message"], "signature": signature})

    assert sheet(ann, ANN).json()["open_until"] == "2025-06-01T23:00:00+02:00"
    assert [order["outcome"] for order in sheet(ann, ANN).json()["orders"]] == ["open", "open"]
    assert sheet(bob, ANN).status_code == sheet(operator, ANN).status_code == 403
    assert operator.get(f"/rounds/{day().first}/picture").json() == {}
    assert '"Orders"' in ann.get(f"/members/{ANN}/evidence").text
    assert '"Orders"' not in operator.get(f"/members/{ANN}/evidence").text
    assert operator.get(f"/members/{ANN}/evidence?from=2025-06-02T12:00").status_code == 403

    clock.at(day().first)
    assert ann.put(f"{path}/{NOON}", json=wanted()).json()["error"]["code"] == "gate_closed"
    Settler(community).plan(day().first)
    orders = sheet(operator, ANN).json()["orders"]
    assert [(o["filled_kwh"], o["outcome"]) for o in orders] == [
        (0.7, "partly_filled"),
        (0, "no_counterparty"),
    ]
    assert orders[1]["reason"] == "the slot had no order on the other side"


def test_orders_of_a_round_that_failed_say_so(app, community):
    publish(community, day(), mechanism="pool")
    ann = signed_in(app, "ann")
    ann.put(f"/members/{ANN}/orders/{NOON}", json=wanted(("sell", 2, 0.1)))
    Settler(community).plan(day().first, failure="out of time")
    assert sheet(ann, ANN).json()["orders"][0]["outcome"] == "not_cleared"


def test_bad_orders_and_those_of_others_are_refused(app, community):
    publish(community, day(), mechanism="auction")
    ann, path = signed_in(app, "ann"), f"/members/{ANN}/orders/{NOON}"
    for order, code in [
        (("sell", 1, 0.31), "outside_band"),
        (("sell", -1, 0.1), "invalid"),
        (("sell", 1e-9, 0.1), "invalid"),
        (("sell", 1, "1e400"), "invalid"),
        (("lend", 1, 0.1), "invalid"),
    ]:
        assert ann.put(path, json=wanted(order)).json()["error"]["code"] == code
    for who in ("bob", None):
        assert signed_in(app, who).put(path, json=wanted(("sell", 1, 0.1))).status_code == 403
    assert sheet(ann, ANN).json()["orders"] == []


def test_the_operator_sees_silent_meters_debts_and_the_oracle(app, community, clock):
    operator = signed_in(app, None)
    assert operator.get("/oracle").json()["heartbeat_age"] is None
    assert operator.get("/members?only=silent").json() == {"newest_reading": None, "members": []}
    slots = {"ann": [-500_000] * 24, "bob": [1_000_000] * 22, "cat": [1_000_000] * 21}
    sent = [signed_readings(community, who, day().first, net) for who, net in slots.items()]
    Intake(community, None).accept_all([sent])
    Scheduler(community, clock.at(day(1).first)).tick()
    Settler(community).deliver(day().first)

    def listed(only):
        return {m["id"]: m for m in operator.get(f"/members?only={only}").json()["members"]}

    assert {name: m["last_reading"] for name, m in listed("silent").items()} == {
        "cat": "2025-06-02T21:00:00+02:00",
        "gen": None,
    }
    assert listed("in_debt").keys() == {"bob", "cat"}
    assert (
        listed("in_debt")["bob"]["balance"]
        == -operator.get(f"/members/{BOB}/balance").json()["debt"]
    )
    state = operator.get("/oracle").json()
    assert state["heartbeat_age"] >= 0 and state["chain"]["bond"] > 0
    community.node.request("evm_mine")
    assert operator.get("/oracle").json()["chain"]["index_lag"] == state["chain"]["index_lag"] + 1


def test_the_oracles_state_is_given_while_the_chain_is_down(app, community, monkeypatch):
    def unreachable(*_):
        raise ChainUnavailableError("no answer")

    operator = signed_in(app, None)
    with monkeypatch.context() as patch:
        patch.setattr(community.node, "request", unreachable)
        assert operator.get("/oracle").json()["chain"] is None
        assert operator.get("/overview").status_code == 200


def test_the_operator_hands_out_and_revokes_links(app):
    operator, visitor = signed_in(app, None), stranger(app)
    url = operator.post("/links", json={"member": BOB}).json()["url"]
    visitor.post("/auth/link", json={"token": url.partition("#link=")[2]})
    assert visitor.get("/me").json()["member"]["id"] == "bob"
    [link] = [link for link in operator.get("/links").json()["links"] if link["member"]]
    assert [operator.delete(f"/links/{link['id']}").status_code for _ in range(2)] == [204, 404]
    assert visitor.get("/me").json()["role"] == "public"
    assert operator.post("/links", json={}).status_code == 422


def test_a_file_is_previewed_and_then_imported(app, community):
    operator = signed_in(app, None)

    def upload(path, meter="ann", name="June.csv", text=FILE, **hints):
        return operator.post(path, files={"files": (name, text.format(meter))}, data=hints).json()

    preview = upload("/imports/preview", name="..\\exports/June.csv")
    assert preview["start"] == "2025-06-02T00:00:00+02:00"
    assert list(preview["files"]) == ["June.csv"]
    assert [(m["id"], m["is_member"], m["import_kwh"]) for m in preview["meters"]] == [
        ("ann", True, 2)
    ]
    assert preview["mean_day"]["import_kw"][:3] == [1.5, 0.5, None]
    assert upload("/imports/preview", timezone="UTC")["start"] == "2025-06-02T02:00:00+02:00"
    assert [upload("/imports")["new"] for _ in range(2)] == [2, 0]

    assert "no member has the meter 'dan'" in upload("/imports", "dan")["error"]["message"]
    assert upload("/imports?register=true", "dan")["new"] == 2
    assert "dan" in community.roster()

    assert upload("/imports", text="Dear customer")["error"]["message"].startswith("June.csv")
    assert "--unit" in upload("/imports/preview", unit="litres")["error"]["message"]
    assert "cannot be a file's name" in upload("/imports", name="..")["error"]["message"]
    assert "no meter file" in operator.post("/imports/preview").json()["error"]["message"]
