import pytest

from peerwatt.chain.contracts import Phase
from peerwatt.chain.reverts import RevertError
from peerwatt.core.ledger import CARBON_FUND, GRID, Kind
from peerwatt.oracle.audit.case import Scope, open_case
from peerwatt.oracle.audit.claims import Claim, Claims
from peerwatt.oracle.audit.receipts import verify
from peerwatt.oracle.scheduler import Scheduler
from peerwatt.store.tables import messages
from tests.audit.stage import ANN, BOB, GEN, SHORT_ROUNDS, Round, checks, micro, misread
from tests.communities import balances, community_in

REWARD = micro(10)


def pass_time(community, seconds):
    community.node.request("evm_increaseTime", seconds)
    community.node.request("evm_mine")


def upheld(result):
    return [each["ground"] for each in result["challenges"] if each["upheld"]]


@pytest.fixture
def own_round(cli, tmp_path):
    """For tests that move the chain's clock or run the scheduler, which would disturb others."""
    with community_in(tmp_path / "home", calendar=SHORT_ROUNDS) as community:
        yield lambda *words, **market: Round(community, cli, tmp_path, *words, **market)


def inflate_energy(round_, honest):
    round_.read_all()
    round_.deliver(cleared=None if honest else misread(BOB, 9))


def overfill_order(round_, honest):
    round_.order_all()
    round_.plan(list if honest else lambda _: [round_.line(BOB, ANN, 3, 0.2, Kind.PEER)])
    round_.read_all()
    round_.deliver()


@pytest.mark.parametrize(("name", "play"), [("sdr", inflate_energy), ("auction", overfill_order)])
def test_an_upheld_challenge_holds_the_money_until_the_oracle_corrects_it(own_round, name, play):
    clean = own_round(name)
    community, house = clean.community, clean.community.contracts.clearinghouse
    play(clean, honest=True)
    one_round = balances(community)
    round_ = own_round(name)
    play(round_, honest=False)
    bond = house.read("bond")

    assert upheld(round_.challenge("bob"))
    assert house.read("bond") == bond - REWARD
    assert round_.record.current.held_by == 4
    assert "held already" in round_.challenge("bob")["unchallenged"][0]["message"]
    pass_time(community, community.challenge_window + 1)
    assert round_.settler.release_due() == [clean.first]

    Scheduler(community).tick()
    pass_time(community, community.challenge_window + 1)
    assert round_.settler.release_due() == [round_.first]
    twice = {member: 2 * balance for member, balance in one_round.items()}
    assert balances(community) == twice | {"bob": twice["bob"] + REWARD}
    result = round_.audit()
    assert result["passed"] and checks(result, "corrected") == {"line"}


def test_deadlines(own_round):
    late, forgotten, unpublished, wrong = (
        own_round("sdr"),
        own_round("sdr"),
        own_round(),
        own_round("sdr"),
    )
    community = late.community
    late.read_all()
    late.deliver()
    late.read("bob", [1, 1, 1, 1], version=1)
    forgotten.read("bob")
    unpublished.read("bob")
    inflate_energy(wrong, honest=False)

    assert all(round_.audit()["passed"] for round_ in (late, forgotten, unpublished))
    [attempt] = late.challenge("bob")["challenges"]
    assert "NotYetDue" in attempt["refusal"] and not late.is_held

    pass_time(community, community.challenge_window // 4 + 60)
    for round_ in (late, forgotten, unpublished):
        assert checks(round_.audit()) == checks(round_.audit(round_.export("bob"))) == {"overdue"}
    assert upheld(late.challenge("bob")) == ["energy"]
    assert "not settled" in forgotten.challenge("bob")["unchallenged"][0]["message"]

    pass_time(community, community.challenge_window)
    result = wrong.challenge("bob")
    assert not result["challenges"] and "has passed" in result["unchallenged"][0]["message"]


def test_a_false_challenge_changes_nothing(new_round, community):
    round_ = new_round("sdr")
    inflate_energy(round_, honest=True)
    house = community.contracts.clearinghouse
    before = balances(community), house.read("bond"), house.read("roundOf", round_.first)
    with open_case(community, Scope()) as case:
        verified = verify(case.ledger, case.evidence, round_.span, 4)
        claims = Claims(case.ledger, round_.record, verified, [4])
        for ground, proof in (("energy", verified.messages[0]), ("price", None)):
            call = claims.call(Claim(ground, 4, round_.first, "", proof))
            with pytest.raises(RevertError, match="BillIsRight"):
                community.sender.send(community.home.member_account("bob"), [call])
    assert (balances(community), house.read("bond"), house.read("roundOf", round_.first)) == before

    run = round_.cli("challenge", *round_.home, *round_.period, "--member", "bob")
    assert (run.code, "Nothing can be challenged" in run.out) == (0, True)


def test_a_superseded_reading_proves_nothing(new_round, community):
    round_ = new_round("sdr")
    old = round_.save([round_.read_all()["bob"]])
    round_.read("bob", [5, 5, 5, 5], version=1)
    round_.settler.deliver(round_.first)
    pin = "--clearinghouse", community.contracts.deployment.clearinghouse
    [attempt] = round_.challenge("bob", old, *pin, *round_.period)["challenges"]
    assert "MessageSuperseded" in attempt["refusal"]
    assert round_.record.phase is Phase.PENDING


@pytest.mark.parametrize("with_export", [True, False])
def test_a_kept_receipt_convicts_an_oracle_that_hides_the_reading(
    new_round, community, with_export
):
    round_ = new_round("sdr")
    line = round_.read_all()["ann"]
    with community.database.write() as connection:
        at = line["receipt"]["receivedAt"]
        connection.execute(messages.delete().where(messages.c.received_at == at))
    round_.settler.deliver(round_.first)
    kept = round_.save([line])
    if with_export:
        assert round_.audit()["passed"]
        for export in (round_.export(), round_.export("ann")):
            assert checks(round_.audit(export, kept)) == {"left_out", "line"}
        words = kept, round_.export("ann")
    else:
        clearinghouse = community.contracts.deployment.clearinghouse
        words = kept, "--clearinghouse", clearinghouse, *round_.period
    assert upheld(round_.challenge("ann", *words)) == ["energy"]


def test_an_export_cannot_move_a_receipt_past_the_cutoff(new_round, community):
    round_ = new_round("sdr")
    line = round_.read("bob")
    ours = messages.c.received_at == line["receipt"]["receivedAt"]
    with community.database.write() as connection:
        connection.execute(messages.delete().where(ours))
    round_.settler.deliver(round_.first)
    round_.read("bob")
    assert round_.audit()["passed"]
    assert checks(round_.audit(round_.export(), round_.save([line]))) == {"left_out", "line"}


def test_a_member_challenges_from_the_home_after_a_dry_run(new_round):
    round_ = new_round("sdr")
    inflate_energy(round_, honest=False)
    words = "challenge", *round_.home, *round_.period, "--member", "bob"
    assert "would uphold" in round_.cli(*words, "--dry-run").out
    assert not round_.is_held
    run = round_.cli(*words)
    assert "bob is billed for a net 9 kWh, and the meter signed 2" in run.out
    assert "Upheld in 0x" in run.out and round_.is_held


def test_anyone_may_send_a_challenge_and_the_member_gets_the_reward(new_round, community):
    round_ = new_round("sdr")
    inflate_energy(round_, honest=False)
    before = balances(community)
    assert upheld(round_.challenge("cat", round_.export())) == ["energy"]
    assert balances(community) == before | {"bob": before["bob"] + REWARD}


def test_a_challenge_finds_its_slot_in_a_round_of_several_parts(new_round, monkeypatch):
    monkeypatch.setattr("peerwatt.chain.revision._GAS_PER_RUN", 10_000_000)
    round_ = new_round("sdr")
    round_.read_all()
    extra = round_.first + 2, BOB, GRID, micro(1), micro(0.3), Kind.GRID
    round_.deliver(lambda rows: [*rows, extra])
    assert len(round_.record.current.parts) == 4
    assert upheld(round_.challenge("bob")) == ["energy"]


def test_a_fossil_seller_is_owed_half_the_tax_above_their_ask(new_round):
    round_ = new_round("auction", carbon_tax="0.02")
    round_.order_all()
    tax = round_.line(GEN, CARBON_FUND, 1, 0.02, Kind.CARBON_TAX)
    round_.plan(lambda _: [round_.line(BOB, GEN, 1, 0.209, Kind.PEER), tax])
    assert upheld(round_.challenge("gen")) == ["order"]


def test_a_kept_receipt_overrules_a_forged_export(new_round):
    round_ = new_round("sdr")
    line = round_.read("bob")
    round_.deliver(cleared=misread(BOB, 9))
    forged = line | {"message": line["message"] | {"imports": [micro(9)] * 4}}
    export = round_.export("bob", lambda lines: [forged if x == line else x for x in lines])
    assert not upheld(round_.challenge("bob", export))
    assert upheld(round_.challenge("bob", export, round_.save([line]))) == ["energy"]
