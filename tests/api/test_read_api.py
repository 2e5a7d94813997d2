"""One village with a round of each mechanism, read by the public, a member and the operator."""

import json

import pytest

from peerwatt.api.app import create_app
from peerwatt.api.service import Service
from peerwatt.core.calendar import SLOT_LIMIT, Span
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.history import History
from peerwatt.oracle.statements import statement
from tests.api.visitors import signed_in, stranger
from tests.communities import CALENDAR, community_in, day
from tests.web.villages import MARKETS, settle, villagers

ALL_TIME = Span(0, SLOT_LIMIT)
ROUNDS = {name: day(i).first for i, name in enumerate(MARKETS)}
NAMES = ("First family", "Second family", "Third family")
OWN, OTHER = 3, 4  # the numbers of home-01 and home-02
PRIVATE = ["", "/balance", "/bill", "/readings", "/schedule", "/orders", "/statement", "/evidence"]


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    with community_in(tmp_path_factory.mktemp("home"), villagers(9, NAMES)) as community:
        for i, name in enumerate(MARKETS):
            settle(community, day(i), name, solver="central", weight=1)
        yield community


@pytest.fixture(scope="module")
def app(community):
    return create_app(Service(community))


@pytest.fixture(scope="module")
def public(app):
    return stranger(app)


@pytest.fixture(scope="module")
def member(app):
    return signed_in(app, "home-01")


@pytest.fixture(scope="module")
def operator(app):
    return signed_in(app, None)


def read(client, path, **query):
    answer = client.get(path, params={name.rstrip("_"): value for name, value in query.items()})
    assert answer.status_code == 200, answer.text
    return answer.json()


@pytest.mark.parametrize(
    "period", [{}, {"from_": "2025-06-02T09:00", "to": "2025-06-04T13:00"}, {"to": "2020-01-01"}]
)
def test_history_is_that_of_the_command(community, operator, period):
    span = CALENDAR.period(period.get("from_"), period.get("to"))
    expected, found = History(community, span).summary(), read(operator, "/history", **period)
    for name, row in found["members"].items():
        assert row == expected["members"][name] | {"number": row["number"]}
    shared = found["totals"].keys() - {"fossil_kwh"}
    assert {k: found["totals"][k] for k in shared} == {k: expected["totals"][k] for k in shared}


@pytest.mark.parametrize(("number", "limit"), [(None, 97), (OWN, 1)])
def test_pages_of_trades_join_up(community, operator, number, limit):
    query = {"limit": limit} | ({"member": number, "from_": "2025-06-07"} if number else {})
    pages = [read(operator, "/trades", **query)]
    while pages[-1]["next"]:
        pages.append(read(operator, "/trades", **query, after=pages[-1]["next"]))
    history = History(community, CALENDAR.period(query.get("from_"), None))
    assert len(pages) > 3
    assert [t for page in pages for t in page["trades"]] == list(
        history.trades(number and "home-01")
    )


def test_the_overview_adds_up_and_prices_keep_to_the_band(public):
    found = read(public, "/overview", grid_co2=0.5)
    totals, series = found["totals"], found["series"]
    assert (found["rounds"], series["step"], len(series["start"])) == (6, "slot", 144)
    for name in ("traded_kwh", "fossil_kwh", "grid_import_kwh", "grid_export_kwh", "saving"):
        assert sum(series[name]) == pytest.approx(totals[name])
    for side in ("buyers_price", "sellers_price"):
        rows = [r for r in zip(series["sell"], series[side], series["buy"], strict=True) if r[1]]
        assert rows and all(low - 1e-4 <= price <= high + 1e-4 for low, price, high in rows)
    emitted = 0.5 * totals["grid_import_kwh"] + 0.7 * totals["fossil_kwh"]
    assert totals["fossil_kwh"] > 0
    assert found["indicators"]["co2_kg"] == pytest.approx(emitted, abs=1e-3)


def test_rounds_come_in_pages_from_the_latest(public):
    first = read(public, "/rounds", limit=4)
    rest = read(public, "/rounds", before=first["next"])
    assert [r["mechanism"] for r in first["rounds"] + rest["rounds"]] == list(MARKETS)[::-1]
    assert rest["next"] is None


@pytest.mark.parametrize("name", MARKETS)
def test_who_supplied_whom_accounts_for_all_traded_energy(member, name):
    found = read(member, f"/rounds/{ROUNDS[name]}")
    supply = found["supply"]
    for side in ("seller", "buyer"):
        parties = supply[f"{side}s"]
        assert sum(p["kwh"] for p in parties) == pytest.approx(found["totals"]["traded_kwh"])
        for i, party in enumerate(parties):
            ribbons = sum(flow["kwh"] for flow in supply["flows"] if flow[side] == i)
            assert ribbons == pytest.approx(party["kwh"], abs=1e-4)


def test_the_bill_is_that_of_the_statement(community, member):
    bill, expected = read(member, f"/members/{OWN}/bill"), statement(community, "home-01", ALL_TIME)
    assert bill["totals"]["net_cost"] == expected.total("net_cost") / 1e6
    assert bill["baseline_cost"] == [b.total("baseline_cost") / 1e6 for b in expected.bills]
    assert read(member, f"/members/{OWN}/balance")["balance"] == -bill["totals"]["net_cost"]


def test_readings_are_missing_and_not_zero_where_none_came(community, member):
    rows = read(member, f"/members/{OWN}/readings", from_="2025-06-01", to="2025-06-03")["readings"]
    stored = Archive(community).submissions(day()).readings
    assert {(row["import_kwh"], row["quality"]) for row in rows[:24]} == {(None, "missing")}
    assert [row["export_kwh"] for row in rows[24:]] == (stored.exported[:, 0] / 1e6).tolist()
    assert member.get(f"/members/{OWN}/readings").status_code == 422


@pytest.mark.parametrize("name", ["bargain", "retailer"])
def test_a_member_fetches_their_schedule(community, member, name):
    record = community.records.rounds[ROUNDS[name]]
    planned = Archive(community).report(record, record.plan)["detail"]["schedules"][str(OWN)]
    found = read(member, f"/members/{OWN}/schedule", round=ROUNDS[name])
    assert found.pop("start")[0] == CALENDAR.start(ROUNDS[name]).isoformat()
    assert found == planned
    assert member.get(f"/members/{OWN}/schedule?round={ROUNDS['sdr']}").status_code == 404


def test_statements_and_evidence_download(member):
    page = member.get(f"/members/{OWN}/statement")
    assert "First family" in page.text
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert member.get(f"/members/{OWN}/statement?format=xlsx").content[:2] == b"PK"
    lines = map(json.loads, member.get(f"/members/{OWN}/evidence").text.splitlines())
    assert {line["message"]["member"] for line in lines if "message" in line} == {OWN}


@pytest.mark.parametrize("path", PRIVATE)
def test_a_members_data_is_for_them_and_the_operator(public, member, operator, path):
    query = {"round": ROUNDS["bargain"], "from": "2025-06-02", "to": "2025-06-03"}
    answers = [c.get(f"/members/{OTHER}{path}", params=query) for c in (public, member, operator)]
    assert [answer.status_code for answer in answers] == [401, 403, 200]
    assert answers[2].headers["cache-control"] == "no-store"


@pytest.mark.parametrize(
    "route",
    [
        "GET /members",
        "GET /oracle",
        "GET /links",
        "POST /links",
        "DELETE /links/a",
        "POST /imports",
        "POST /imports/preview",
    ],
)
def test_operator_routes_need_the_operator(public, member, route):
    assert [c.request(*route.split()).status_code for c in (public, member)] == [401, 403]


def test_others_appear_only_by_number(public, member, operator):
    paths = ["/history", f"/history?member={OTHER}", "/trades", f"/trades?member={OTHER}"]
    paths += [f"/rounds/{first}{tail}" for first in ROUNDS.values() for tail in ("", "/picture")]

    def known_to(client):
        text = "".join(client.get(path).raise_for_status().text for path in paths)
        return {word for word in (*NAMES, *(f"home-0{n}" for n in range(1, 10))) if word in text}

    assert known_to(public) == set()
    assert known_to(member) == {"home-01", "First family"}
    assert len(known_to(operator)) == 12


def test_pictures_hold_back_what_the_chain_does_not_show(public, member, operator):
    def pictures(name):
        return [read(c, f"/rounds/{ROUNDS[name]}/picture") for c in (public, member, operator)]

    assert all(picture["hub"]["buyers"] for picture in pictures("sdr"))
    nothing, own, whole = pictures("auction")
    assert nothing == {} and own == whole and own["curves"]["traded_kwh"] > 0
    nothing, own, whole = pictures("bargain")
    assert nothing == {} and own["batteries"] is None and whole["batteries"]["count"] == 2
    nothing, own, whole = pictures("retailer")
    [you] = [i for i, home in enumerate(own["homes"]) if home["you"]]
    assert nothing == {} and all(you in link for link in own["links"])
    assert len(own["homes"]) < len(whole["homes"]) == 9


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/rounds/5", 404),
        (f"/rounds/{ROUNDS['sdr']}/picture?slot=5", 404),
        ("/history?member=99", 404),
        ("/overview?from=yesterday", 422),
        ("/overview?grid_co2=nan", 422),
        ("/trades?after=x", 422),
        ("/trades?after=99999999.0", 200),
        (f"/members/{OWN}/readings?from=9999-12-30", 422),
        (f"/members/{OWN}/statement?format=pdf", 422),
    ],
)
def test_odd_questions_get_plain_answers(operator, path, status):
    assert operator.get(path).status_code == status
