import gzip

import pytest

from peerwatt.chain.keys import Key
from peerwatt.core.ledger import GRID, Kind
from peerwatt.oracle.mechanisms import Plan
from peerwatt.store.tables import events
from tests.audit.stage import BOB, checks, lines_from, load, misread
from tests.communities import signed_readings

OTHER = "0x" + "12" * 20


@pytest.fixture
def settled(new_round):
    round_ = new_round("sharing")
    round_.read_all()
    round_.deliver()
    return round_


def with_header(**changes):
    return lambda lines: [lines[0] | changes, *lines[1:]]


def test_a_line_that_differs_is_named(new_round):
    round_ = new_round("sdr")
    round_.read("bob")
    round_.deliver(lambda rows: [round_.line(BOB, GRID, 3, 0.3, Kind.GRID), *rows[1:-1]])
    start = round_.period[1]
    changed, missing = round_.audit()["findings"]
    assert (changed["round"], changed["revision"]) == (round_.first, 1)
    assert changed["line"] == {
        "start": start,
        "kind": "grid",
        "payer": "#4",
        "payee": "grid",
        "committed": {"kwh": 3.0, "amount": 0.9},
        "expected": {"kwh": 2.0, "amount": 0.6},
    }
    assert missing["line"]["committed"] is None

    run = round_.cli("audit", *round_.home, *round_.period)
    assert run.code == 1 and "The audit failed." in run.out
    assert "grid, bob pays grid: committed 3 kWh for 0.9, expected 2 kWh for 0.6" in run.out
    assert round_.community.contracts.deployment.clearinghouse in run.out


def test_the_order_of_lines_is_no_fault(new_round):
    round_ = new_round("sdr")
    round_.read_all()
    round_.deliver(lambda rows: rows[::-1])
    assert round_.audit()["findings"] == []


def test_a_wrong_correction_of_a_right_round_fails(settled):
    settled.deliver(cleared=misread(BOB, 7))
    assert {f["revision"] for f in settled.audit()["findings"]} == {2}


def test_the_homes_index_is_not_believed(new_round, community):
    round_ = new_round("sdr")
    round_.read("bob")
    round_.deliver()
    [honest] = community.index.parts(round_.record.current.parts)
    round_.deliver(cleared=misread(BOB, 7))
    [part] = round_.record.current.parts
    with community.database.write() as connection:
        ours = events.c.position == part.position
        connection.execute(events.update().where(ours).values(lines=honest.data))
    assert round_.cli("audit", *round_.home, *round_.period).code == 1


@pytest.mark.parametrize("member", [None, "bob"])
def test_a_revision_newer_than_the_export_is_unchecked_and_does_not_pass(settled, member):
    export = settled.export(member)
    settled.read("bob", [1, 1, 1, 1], version=1)
    settled.deliver()
    result = settled.audit(export)
    assert not result["passed"] and [f["status"] for f in result["findings"]] == ["unchecked"]


def test_a_narrow_export_is_shown_as_narrow(settled):
    totals = settled.audit(settled.export(alter=with_header(slotCount=0)))["totals"]
    assert totals["rounds"] == 0 and totals["rounds_not_covered"] > 0


def test_a_receipt_must_be_the_oracles(settled, community):
    def backdate(lines):
        lines[1]["receipt"]["receivedAt"] -= 1
        return lines

    assert checks(settled.audit(settled.export(alter=backdate))) == {"receipt"}

    # A member cannot frame the oracle with a reading that it never acknowledged.
    export = settled.export()
    unsent = signed_readings(community, "bob", settled.first, [1, 1, 1, 1], version=1)
    framed = load(export)[2] | {"message": unsent.message.as_json(), "signature": unsent.signature}
    result = settled.audit(export, settled.save([framed]))
    assert result["passed"] and checks(result, "note") == {"receipt"}


@pytest.mark.parametrize("signer", ["stranger", "ann's meter", "bob's account"])
def test_only_the_meter_or_the_agent_signs_readings(settled, community, signer):
    key = {
        "stranger": Key.generate(),
        "ann's meter": community.home.member_meter("ann"),
        "bob's account": community.home.member_account("bob"),
    }[signer]

    def sign_again(lines):
        digest = bytes.fromhex(lines[2]["receipt"]["digest"][2:])
        lines[2]["signature"] = "0x" + key.sign(digest).hex()
        return lines

    assert "signature" in checks(settled.audit(settled.export(alter=sign_again)))


def test_a_member_is_told_when_the_agent_overrules_their_meter(settled, community):
    settled.read("bob", [9, 9, 9, 9], version=1, key=community.role_key("agent"))
    settled.deliver()
    result = settled.audit(settled.export("bob"))
    assert result["passed"] and checks(result, "note") == {"agent"}


def test_a_plan_may_fail_only_if_it_fails_for_the_auditor_too(new_round):
    round_ = new_round("bargain")
    round_.forecast_all()
    round_.settler.plan(round_.first, failure="the solver gave up")
    assert checks(round_.audit()) == {"plan"}


@pytest.mark.parametrize("detail", [None, [], {"schedules": 3, "compensation": {"4": "x"}}])
def test_a_malformed_report_is_a_finding(new_round, detail):
    round_ = new_round("retailer")
    round_.forecast_all()
    inputs, cutoff = round_.inputs()
    round_.settler.commit(inputs, lines_from([]), cutoff, Plan(report={"detail": detail}))
    round_.settler.commit(inputs, lines_from([]), cutoff)
    assert checks(round_.audit()) == {"plan"}


def test_an_export_reads_the_same_as_editors_save_it(settled):
    export = settled.export()
    text, expected = export.read_text(), settled.audit(export)
    assert expected["passed"] and expected["totals"]["messages"] == 4
    for data in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", " \n\n").rstrip().encode("utf-16"),
        gzip.compress(text.replace("\n", "\r").encode()),
    ):
        export.write_bytes(data)
        assert settled.audit(export) == expected
    assert settled.cli("audit", export, *settled.home, "--json").json == expected


def test_bad_files_and_flags_are_refused(settled):
    export = settled.export()
    lines, chain = load(export), settled.chain
    negative = lines[1] | {"message": lines[1]["message"] | {"imports": [-1] * 4}}
    for content, cause in (
        ([], "is empty"),
        (lines[:-1], "cut short"),
        (lines[1:], "line 5: a line of type Options outside an export"),
        (lines + lines, "line 8: a second export"),
        ([lines[0], negative, lines[-1]], "line 2: 'Readings.message.imports.0'"),
        ([lines[0], [[1]]], "line 2: expected one whole JSON object"),
        (with_header(version=2, more=1)(lines), "later release"),
        (with_header(chainId=1)(lines), "is of chain 1"),
        (with_header(clearinghouse=OTHER)(lines), "has no contract at"),
        (with_header(firstBlock=4)(lines), "firstBlock is wrong"),
        (with_header(member=99)(lines), "registry does not have"),
        (lines[1:3], "give --clearinghouse"),
    ):
        run = settled.cli("audit", settled.save(content), *chain)
        assert (run.code, cause in run.err) == (2, True), run.err
    for words, cause in (
        (("audit", export, *chain, "--clearinghouse", OTHER), "not of one community"),
        (("audit", export), "--rpc-url"),
        (("audit", export, *chain, "--member", "bob"), "needs --home"),
        (("challenge", export, *chain), "--key-file"),
        (("export", *settled.home, "--member", "zoe", "-o", export), "no member 'zoe'"),
        (("export", *settled.home, "-o", export.parent), "not a file"),
        (("export", *settled.home, "-o", export.parent / "no" / "file"), "cannot write"),
    ):
        run = settled.cli(*words)
        assert (run.code, cause in run.err) == (2, True), run.err
    assert load(export) == lines
