import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from eth_account import Account
from eth_account.messages import encode_defunct

from peerwatt.api.app import create_app
from peerwatt.api.service import Service
from peerwatt.chain.keys import Key
from peerwatt.chain.sign_in import sign_in_message
from peerwatt.oracle.community import open_community
from peerwatt.oracle.home import Home
from peerwatt.store.tables import links, sessions
from tests.api.visitors import BASE, link_token, proof, signed_in, stranger
from tests.communities import community_in
from tests.services import postgres


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    with community_in(tmp_path_factory.mktemp("home")) as community:
        yield community


@pytest.fixture(scope="module")
def app(community):
    return create_app(Service(community))


@pytest.fixture
def client(app):
    return stranger(app)


@pytest.fixture
def ann(community):
    return community.home.member_account("ann")


def offered(client, key):
    return client.get("/auth/nonce", params={"address": key.address}).json()["message"]


def role(client, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return client.get("/me", headers=headers).json()["role"]


def test_a_wallet_signs_in_by_cookie_and_by_token(app, client, ann):
    message = offered(client, ann)
    signature = Account.sign_message(encode_defunct(text=message), ann.secret).signature
    body = {"message": message, "signature": signature.to_0x_hex()}
    answer = client.post("/auth/wallet", json=body)
    assert {"HttpOnly", "SameSite=strict"} <= set(answer.headers["set-cookie"].split("; "))
    assert client.get("/me").json()["member"]["id"] == "ann"
    assert role(stranger(app), answer.json()["token"]) == "member"
    assert role(stranger(app)) == "public"


def test_the_operators_account_is_the_operator_and_a_strangers_is_nobody(client, community):
    nobody, operator = Key.generate(), community.home.key("operator")
    refused = client.post("/auth/wallet", json=proof(nobody, offered(client, nobody)))
    assert refused.status_code == 403
    client.post("/auth/wallet", json=proof(operator, offered(client, operator)))
    assert role(client) == "operator"


def test_a_nonce_works_once_on_any_worker_even_after_signing_out(client, community, ann):
    nonce = client.get("/auth/nonce").json()["nonce"]
    body = proof(ann, sign_in_message(BASE, ann.address, community.domain.chain_id, nonce))
    with open_community(Home(community.home.path)) as again:
        other = stranger(create_app(Service(again)))
        token = other.post("/auth/wallet", json=body).json()["token"]
        assert role(client, token) == "member"
        assert other.delete("/auth/session").status_code == 204
    assert role(client, token) == "public"
    assert "has been used" in client.post("/auth/wallet", json=body).json()["error"]["message"]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda m: m.replace("127.0.0.1:8000 wants", "other.example wants"), "other.example"),
        (lambda m: m.replace("Chain ID: ", "Chain ID: 9"), "for chain 9"),
        (lambda m: m.replace("Nonce: 0", "Nonce: 1"), "nonce is unknown"),
        (lambda m: m + "\nExpiration Time: 2020-01-01T00:00:00Z", "has expired"),
        (lambda m: m + "\nNot Before: 2120-01-01T00:00:00.000+01:00", "not valid yet"),
        (lambda m: m + "\nExpiration Time: tomorrow", "is no time"),
        (lambda m: m.replace("Version: 1", "Version: 2"), "EIP-4361"),
    ],
)
def test_a_message_for_elsewhere_or_another_time_is_refused(client, ann, change, complaint):
    body = proof(ann, change(offered(client, ann)))
    answer = client.post("/auth/wallet", json=body, headers={"Host": "other.example"})
    assert complaint in answer.json()["error"]["message"]
    assert role(client) == "public"


def test_anothers_signature_is_refused(client, ann):
    answer = client.post("/auth/wallet", json=proof(Key.generate(), offered(client, ann)))
    assert answer.status_code == 401


def test_nonces_and_sessions_expire(client, ann, monkeypatch):
    token = client.post("/auth/wallet", json=proof(ann, offered(client, ann))).json()["token"]
    body, now = proof(ann, offered(client, ann)), time.time()
    monkeypatch.setattr(time, "time", lambda: now + 601)
    assert "too old" in client.post("/auth/wallet", json=body).json()["error"]["message"]
    assert role(client, token) == "member"
    monkeypatch.setattr(time, "time", lambda: now + 13 * 3600)
    assert role(client, token) == "public"


def test_behind_a_proxy_the_public_address_counts(client, ann, monkeypatch):
    local = offered(client, ann)
    monkeypatch.setenv("PEERWATT_URL", "https://energy.example.org/")
    assert client.post("/auth/wallet", json=proof(ann, local)).status_code == 401
    answer = client.post("/auth/wallet", json=proof(ann, offered(client, ann)))
    assert "Secure" in answer.headers["set-cookie"]


@pytest.mark.parametrize(
    "headers", [{"Sec-Fetch-Site": "same-site"}, {"Origin": "http://127.0.0.1:9"}]
)
def test_another_site_cannot_act_with_the_cookie(client, community, headers):
    body = {"token": link_token(community, "bob")}
    assert client.post("/auth/link", json=body, headers=headers).status_code == 403
    assert client.post("/auth/link", json=body, headers={"Origin": BASE}).status_code == 200
    assert client.delete("/auth/session", headers=headers).status_code == 403
    assert role(client) == "member"


def test_revoking_a_link_ends_its_sessions(cli, client, community):
    home = ["--home", community.home.path]
    url = cli("link", "create", "--member", "cat", *home).out.strip()
    assert url.startswith(f"{BASE}/#link=")
    token = url.partition("=")[2]
    session = client.post("/auth/link", json={"token": token}).json()["token"]
    assert client.get("/me").json()["member"]["id"] == "cat"
    assert client.post("/auth/link", json={"token": session}).status_code == 401
    with community.database.read() as connection:
        stored = str([connection.execute(sa.select(table)).all() for table in (links, sessions)])
    assert token not in stored and session not in stored

    listed = cli("link", "list", "--json", *home).json["links"]
    [link] = [link for link in listed if link["member"] == "cat"]
    assert cli("link", "revoke", link["id"], *home).code == 0
    assert role(client) == role(client, token) == "public"
    assert client.post("/auth/link", json={"token": token}).status_code == 401
    assert "there is no link" in cli("link", "revoke", link["id"], *home).err


def test_a_link_needs_a_member_and_an_address(cli, community):
    home = ["--home", community.home.path]
    assert "there is no member" in cli("link", "create", "--member", "zed", *home).err
    assert "expected one such as" in cli("link", "create", "--url", "example.org", *home).err


def test_on_postgresql_one_of_many_racing_sign_ins_wins(tmp_path):
    with postgres() as url, community_in(tmp_path, database={"url": url}) as community:
        app, key = create_app(Service(community)), community.home.member_account("ann")
        body = proof(key, offered(stranger(app), key))
        with ThreadPoolExecutor(4) as pool:
            answers = pool.map(lambda _: stranger(app).post("/auth/wallet", json=body), range(4))
        assert sorted(answer.status_code for answer in answers) == [200, 401, 401, 401]
        operator = signed_in(app, None)
        assert len(operator.get("/members").json()["members"]) == 4
        operator.delete(f"/links/{operator.get('/links').json()['links'][0]['id']}")
        assert role(operator) == "public"
