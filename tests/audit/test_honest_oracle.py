"""One community goes through every mechanism, with corrections, new keys, a joiner and a leaver."""

import json

import pytest

from peerwatt.chain.keys import Key
from peerwatt.chain.messages import Forecast, Orders, Readings
from peerwatt.chain.terms import Rule
from peerwatt.core.members import Applicant
from peerwatt.oracle.audit.case import Scope, open_case
from peerwatt.oracle.audit.claims import Claim, Claims
from peerwatt.oracle.audit.receipts import verify
from peerwatt.oracle.challenges import refusal_of
from peerwatt.oracle.file_settlement import settle_in
from peerwatt.oracle.intake import Intake
from peerwatt.oracle.membership import change_meter_key, leave, register, replace_role_key
from peerwatt.oracle.settler import Settler
from peerwatt.oracle.sources import Job
from tests.audit.stage import checks
from tests.communities import CALENDAR, IDS, community_in, day, random_readings, signed_readings

FEES = {"local_fee": "0.01", "grid_fee": "0.03"}
MARKETS = [
    {"mechanism": "sdr"},
    {"mechanism": "sdr", "buyers": "consumers", "sell": "00:00=0.08,10:00=-0.02,14:00=0.4"},
    {"mechanism": "sharing", "price": "0.2", "key": "redistribute"},
    {"mechanism": "auction", "carbon_tax": "0.021"},
    {"mechanism": "pool", "carbon_tax": "0.021"},
    {"mechanism": "bargain"},
    {"mechanism": "retailer"},
    {"mechanism": "sdr"},
]


def settle(community, path, number):
    span = day(number)
    readings = random_readings(span, number)
    rows = [
        f"{CALENDAR.start(span.first + row).isoformat()},{member},"
        f"{readings.imported[row, i] / 1e6:.6f},{readings.exported[row, i] / 1e6:.6f}\n"
        for row in range(span.count)
        for i, member in enumerate(IDS)
    ]
    path.write_text("time,member,import_kwh,export_kwh\n" + "".join(rows))
    settle_in(community, Job([path], market=MARKETS[number] | FEES, forecast_error=0.2))


def correct(community, first_slot, net, version):
    signed = signed_readings(
        community, "bob", first_slot, net, version, community.role_key("agent")
    )
    Intake(community, clock=None).accept_all([[signed]])


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("honest")
    with community_in(folder / "home") as community:
        register(community, [Applicant("dan")])
        leave(community, "cat", day(len(MARKETS) - 1).first + 5)
        for number in range(len(MARKETS)):
            own = signed_readings(community, "dan", day(number).first + 3, [700_001, -250_003])
            Intake(community, clock=None).accept_all([[own]])
            settle(community, folder / "day.csv", number)
            if number == 3:
                change_meter_key(community, "dan", None)
                replace_role_key(community, "agent")
                replace_role_key(community, "oracle", Key.generate())
                register(community, [Applicant("eve", joined=day(5).first)])
        for number in range(1, len(MARKETS)):
            correct(community, day(number).first - 2, [1_234_567, 0, -1, 3_000_000], 1)
        for number in range(len(MARKETS)):
            assert Settler(community).deliver(day(number).first)
        yield community


def test_the_home_audits_clean(history, cli):
    result = cli("audit", "--home", history.home.path, "--json").json
    assert result["passed"] and result["totals"]["corrected"] == 0
    assert (result["totals"]["rounds"], result["totals"]["revisions"]) == (8, 20)
    assert [f["check"] for f in result["findings"]] == ["late_plan"] * 4


@pytest.mark.parametrize("member", [None, *IDS, "dan", "eve"])
def test_each_export_audits_clean_elsewhere(history, cli, tmp_path, member):
    path, chain = tmp_path / "export.jsonl.gz", ("--rpc-url", history.node.url)
    cli(
        "export", "--home", history.home.path, *(("--member", member) if member else ()), "-o", path
    )
    run = cli("audit", path, *chain, "--json")
    result = json.loads(run.out)
    assert not checks(result) | checks(result, "corrected"), result["findings"]
    assert (run.code, result["totals"]["rounds"]) == (0, 8)
    if member in (None, "bob"):
        tried = cli("challenge", path, *chain, "--dry-run", "--json").json
        assert (tried["open_rounds"], tried["challenges"], tried["unchallenged"]) == (8, [], [])


def test_the_arbiter_upholds_nothing_that_any_message_could_claim(history):
    grounds = {Readings: "energy", Orders: "order", Forecast: "payment_cap"}
    answers = set()
    with open_case(history, Scope()) as case:
        for record in case.ledger.records.rounds.values():
            verified = verify(case.ledger, case.evidence, record.span, None)
            claims = Claims(case.ledger, record, verified, [])
            for accepted in verified.messages:
                message, covered = accepted.message, accepted.message.span.overlap(record.span)
                for slot in range(covered.first, covered.end, 4):
                    tried = [Claim(grounds[type(message)], message.member, slot, "", accepted)]
                    if isinstance(message, Forecast):
                        tried.append(Claim("energy_cap", message.member, slot, "", accepted))
                    if Rule.SDR_PRICES in record.terms.rules:
                        tried.append(Claim("price", message.member, slot, ""))
                    for claim in tried:
                        refusal = refusal_of(history.node, claims.call(claim))
                        assert refusal, claim
                        answers.add((claim.ground, refusal.name))
    assert {
        (ground, "BillIsRight") for ground in (*grounds.values(), "price", "energy_cap")
    } <= answers
    assert ("energy", "MessageSuperseded") in answers


def test_a_members_export_holds_nothing_of_the_others(history, cli, tmp_path):
    path = tmp_path / "bob.jsonl"
    cli("export", "--home", history.home.path, "--member", "bob", "-o", path)
    text = path.read_text()
    lines = [json.loads(line) for line in text.splitlines()]
    assert {line["message"]["member"] for line in lines if "message" in line} == {4}
    reports = [line["report"] for line in lines if line["type"] == "Plan"]
    assert [list(report) for report in reports] == [["detail"]] * 2
    assert {name for r in reports for table in r["detail"].values() for name in table} == {"4"}
    assert not any(f'"{name}' in text for name in ("ann", "bob", "cat", "dan", "eve"))
    assert path.stat().st_mode & 0o077 == 0
