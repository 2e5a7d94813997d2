"""Clients of the API, signed in or not."""

from fastapi.testclient import TestClient

from peerwatt.chain.hashing import to_hex
from peerwatt.chain.sign_in import text_digest
from peerwatt.web.links import create_link

BASE = "http://127.0.0.1:8000"


def stranger(app):
    return TestClient(app, base_url=f"{BASE}/api/v1")


def link_token(community, member_id):
    return create_link(community, member_id, BASE).partition("#link=")[2]


def signed_in(app, member_id):
    """None is the operator."""
    client = stranger(app)
    token = link_token(app.state.service.community, member_id)
    client.headers["Authorization"] = f"Bearer {token}"
    return client


def proof(key, message):
    return {"message": message, "signature": to_hex(key.sign(text_digest(message)))}
