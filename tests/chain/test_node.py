import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.request import Request, urlopen

import pytest

from peerwatt.chain.contracts import Contract, Deployment, decode_event, topics
from peerwatt.chain.hashing import from_hex
from peerwatt.chain.node import ChainUnavailableError, Node, RpcError
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.core.units import MICRO
from tests.chain.community import ALICE, Community

DEPOSITS = 12


@contextmanager
def limited(url, blocks, status=200):
    """A proxy that serves logs of so many blocks at most. Yields its URL and the ranges asked."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            request, size = json.loads(body), 0
            if request["method"] == "eth_getLogs":
                [query] = request["params"]
                size = int(query["toBlock"], 16) - int(query["fromBlock"], 16) + 1
                asked.append(size)
            self.send_response(status if size > blocks else 200)
            self.end_headers()
            if size > blocks:
                error = {"code": -32005, "message": "range too wide"}
                answer = {"jsonrpc": "2.0", "id": request["id"], "error": error}
                self.wfile.write(json.dumps(answer).encode())
            else:
                with urlopen(Request(url, body, {"Content-Type": "application/json"})) as upstream:
                    self.wfile.write(upstream.read())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def community(rig):
    community = Community(rig, 1)
    for amount in range(1, DEPOSITS + 1):
        rig.node.request("anvil_mine", hex(2 * amount))
        community.deposit(ALICE, amount)
    return community


def read_deposits(community, url):
    node = Node(url)
    last = node.head().number
    query = {"address": community.house.address, "topics": [topics(["Deposited"])]}
    pages = list(node.logs(query, 0, last))
    assert pages[-1][0] == last
    logs = [log for _, page in pages for log in page]
    return [decode_event(b"".join(map(from_hex, x["topics"])), from_hex(x["data"])) for x in logs]


@pytest.mark.parametrize(("blocks", "status"), [(10**6, 200), (10, 200), (10, 413), (1, 200)])
def test_each_log_comes_once_whatever_the_limit(community, rig, blocks, status):
    with limited(rig.node.url, blocks, status) as (url, asked):
        found = read_deposits(community, url)
    amounts = range(MICRO, DEPOSITS * MICRO + 1, MICRO)
    assert found == [("Deposited", {"id": ALICE, "amount": amount}) for amount in amounts]
    height = rig.node.head().number
    assert len(asked) <= 8 + 2 * height / blocks


def test_a_node_that_serves_no_logs(community, rig):
    with limited(rig.node.url, 0) as (url, _), pytest.raises(RpcError, match="range too wide"):
        read_deposits(community, url)


def test_a_node_that_is_down_is_named_without_its_secrets(rig):
    with limited(rig.node.url, 1) as (url, _):
        node = Node(url.replace("//", "//user:secret@") + "/secret")
    with pytest.raises(ChainUnavailableError, match=url.removeprefix("http://")) as caught:
        list(node.logs({}, 0, 1_000))
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("url", ["127.0.0.1:8545", "ws://127.0.0.1", "http://"])
def test_not_an_http_url(url):
    with pytest.raises(InputError, match="http://"):
        Node(url)


def test_a_deployment_is_found_from_its_clearinghouse(community, rig):
    found = Deployment.find(rig.node, community.house.address)
    assert (found.registry, found.token) == (community.registry.address, community.token.address)
    assert (found.domain, found.arbiter) == (community.domain, community.arbiter.address)


def test_an_address_without_the_contract(community, rig):
    with pytest.raises(PeerwattError, match="has no Registry"):
        Contract(rig.node, "Registry", community.stranger.address).read("accountCount")


def test_a_revert_is_put_in_words(community):
    with pytest.raises(InputError, match="only 78 can be withdrawn"):
        community.withdraw(ALICE, 79)
