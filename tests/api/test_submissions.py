"""Signed messages over HTTP."""

import json
from dataclasses import replace
from itertools import count

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from fastapi.testclient import TestClient

from peerwatt.api.app import create_app
from peerwatt.api.service import Service
from peerwatt.chain.keys import Key
from peerwatt.chain.messages import Forecast
from peerwatt.core.calendar import Span
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.membership import account_key, change_meter_key, meter_key
from tests.communities import (
    Clock,
    community_in,
    day,
    publish,
    signed_orders,
    signed_readings,
)

_days = count()


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    with community_in(tmp_path_factory.mktemp("home")) as community:
        yield community


@pytest.fixture
def span():
    return day(next(_days))


@pytest.fixture
def clock(span):
    return Clock().at(span.end)


@pytest.fixture
def client(community, clock):
    return TestClient(create_app(Service(community, clock)), base_url="http://127.0.0.1/api/v1")


def body(signed):
    return signed.model_dump(by_alias=True)


def refusal(response):
    return response.status_code, response.json()["error"]["code"]


def stored(community, span):
    return Archive(community).submissions(span)


def test_a_wallet_library_can_sign_a_reading_and_check_its_receipt(client, community, span):
    about, bob = client.get("/community").json(), community.roster()["bob"]
    message = {"member": bob.number, "firstSlot": span.first, "slotCount": 2, "version": 0}
    message |= {"imports": [250_000, 0], "exports": [0, 1_000], "estimated": False}

    def typed(name, message):
        full = {"types": about["types"][name], "primaryType": name, "domain": about["domain"]}
        return encode_typed_data(full_message=full | {"message": message})

    signed = Account.sign_message(typed("Readings", message), meter_key(community, bob).secret)
    sent = {"message": message, "signature": signed.signature.to_0x_hex()}
    receipt = client.post("/readings", json=sent).json()["receipt"]

    assert receipt["digest"] == signed.message_hash.to_0x_hex()
    promise = typed("Receipt", {key: receipt[key] for key in ("digest", "receivedAt")})
    assert (
        Account.recover_message(promise, signature=receipt["signature"]).lower() == about["oracle"]
    )
    assert stored(community, span).readings.net[:2, bob.column].tolist() == [250_000, -1_000]
    assert client.post("/readings", json=sent).json()["receipt"] == receipt
    assert len(stored(community, span).messages) == 1


def test_forged_and_misdirected_readings_are_refused(client, community, span):
    good = signed_readings(community, "bob", span.first, [5])
    key = meter_key(community, community.roster()["bob"])
    forgeries = [
        signed_readings(community, "bob", span.first, [5], key=Key.generate()),
        signed_readings(
            community, "bob", span.first, [5], key=meter_key(community, community.roster()["cat"])
        ),
        good.model_copy(update={"message": good.message.model_copy(update={"imports": [4]})}),
        good.message.signed(key, replace(community.domain, chain_id=1)),
        good.message.signed(key, replace(community.domain, contract="0x" + "11" * 20)),
    ]
    for forged in forgeries:
        assert refusal(client.post("/readings", json=body(forged))) == (403, "wrong_signature")
    stranger = good.message.model_copy(update={"member": 99}).signed(key, community.domain)
    assert refusal(client.post("/readings", json=body(stranger))) == (403, "unknown_member")
    early = signed_readings(community, "bob", span.end, [5])
    assert refusal(client.post("/readings", json=body(early))) == (409, "too_early")
    assert not stored(community, Span(span.first, 48)).messages


def test_only_a_higher_version_replaces_a_reading(client, community, span):
    def post(net, version, key=None):
        signed = signed_readings(community, "bob", span.first, net, version, key)
        return client.post("/readings", json=body(signed))

    assert post([1, 2, 3], 1).status_code == 200
    assert refusal(post([9], 1)) == refusal(post([9], 0)) == (409, "replayed")
    assert post([7], 2).status_code == 200
    assert post([1, 2, 3], 1).status_code == 200  # a resend, which changes nothing
    assert stored(community, span).readings.net[:3, 1].tolist() == [7, 2, 3]

    assert post([8], 3, community.role_key("agent")).status_code == 200
    assert refusal(post([0], 4)) == (409, "replayed")


def test_a_replaced_meter_key_is_refused(client, community, span):
    old = signed_readings(community, "gen", span.first, [5])
    change_meter_key(community, "gen", None)
    assert refusal(client.post("/readings", json=body(old))) == (403, "wrong_signature")
    new = signed_readings(community, "gen", span.first, [5])
    assert client.post("/readings", json=body(new)).status_code == 200


def test_a_bad_message_in_a_batch_stops_no_other(client, community, span):
    ann, bob = (body(signed_readings(community, name, span.first, [5])) for name in ("ann", "bob"))
    negative = ann | {"message": ann["message"] | {"imports": [-5]}}
    batch = [negative, ann, "nonsense", bob | {"signature": ann["signature"]}, bob, ann]
    results = client.post("/readings/batch", json=batch).json()["results"]

    codes = [result.get("error", {}).get("code") for result in results]
    assert codes == ["invalid", None, "invalid", "wrong_signature", None, None]
    assert results[1] == results[5]
    assert len(stored(community, span).messages) == 2
    assert refusal(client.post("/readings/batch", content=b"[{")) == (422, "invalid")
    assert refusal(client.post("/readings/batch", json=[0] * 2001)) == (422, "invalid")


def test_orders_are_held_to_the_band_and_the_gate(client, community, span, clock):
    def post(price=200_000, version=0, **changes):
        sheet = signed_orders(community, "bob", span, [(span.first, "buy", 1_000, price)], version)
        sent = body(sheet)
        sent["message"]["orders"][0] |= changes
        return client.post("/orders", json=sent)

    clock.at(span.first, -3601)
    assert refusal(post()) == (409, "no_market")
    publish(community, span, mechanism="auction")
    [terms] = client.get("/open-rounds").json()["rounds"]
    assert (terms["round"], terms["takes"], terms["buy"][0]) == (span.first, "Orders", 300_000)

    assert refusal(post(price=300_001)) == refusal(post(price=79_999)) == (422, "outside_band")
    assert "energy" in post(energy=-1).json()["error"]["message"]
    assert "'buy' or 'sell'" in post(side="lend").json()["error"]["message"]
    assert refusal(post(slot=span.end)) == (422, "invalid")
    receipt = post().json()

    clock.at(span.first, -3600)
    assert refusal(post(version=1)) == (409, "gate_closed")
    assert post().json() == receipt
    assert client.get("/open-rounds").json() == {"rounds": []}
    assert stored(community, span).book.price.tolist() == [200_000]


def test_an_impossible_forecast_is_refused_by_field(client, community, span, clock):
    def post(profile):
        header = {"member": bob.number, "first_slot": span.first, "slot_count": span.count}
        forecast = Forecast(
            **header, version=0, payment_cap=0, energy_cap=2_000_000, profile=profile
        )
        signed = forecast.signed(account_key(community, bob), community.domain)
        return client.post("/forecasts", json=body(signed))

    bob = community.roster()["bob"]
    clock.at(span.first, -7200)
    publish(community, span, mechanism="bargain")
    assert "demand_kwh" in post('{"demand_kwh": [1, 2]}').json()["error"]["message"]
    assert refusal(post("[]")) == refusal(post("{")) == (422, "invalid")
    assert "energyCap" in post(json.dumps({"demand_kwh": [3] * span.count})).text
    assert post(json.dumps({"demand_kwh": [1] * span.count})).status_code == 200


def test_the_openapi_document_describes_signed_messages(client):
    document = client.get("http://127.0.0.1/openapi.json").json()
    schema = document["paths"]["/api/v1/readings/batch"]["post"]["requestBody"]["content"]
    name = schema["application/json"]["schema"]["items"]["$ref"].rpartition("/")[2]
    assert set(document["components"]["schemas"][name]["required"]) == {"message", "signature"}
