"""The clearinghouse against a simple model, under any order of events."""

from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace

from eth_abi import decode
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from peerwatt.chain.contracts import Phase
from peerwatt.chain.terms import Rule
from peerwatt.core.calendar import Span
from peerwatt.core.units import MICRO
from tests.chain.community import (
    ABANDON_TIME,
    ALICE,
    BOB,
    BOND,
    CAROL,
    GRID,
    REWARD,
    ROUND,
    TARIFF,
    WINDOW,
    Community,
    exports,
    imports,
    readings,
    trade,
)
from tests.chain.rig import refused

HOLDERS = (GRID, ALICE, BOB, CAROL)
METERED, AHEAD = ROUND, ROUND + 4

holders = st.sampled_from(HOLDERS)
amounts = st.integers(1, 12).map(lambda half: half * MICRO // 2)
pages = st.sampled_from([99, 99, 99, ALICE + 1, 1])
kwh = st.integers(1, 40)
sales = st.lists(st.tuples(st.permutations(HOLDERS[1:]), kwh), min_size=1, max_size=2)
deviations = st.lists(st.tuples(st.sampled_from(HOLDERS[1:]), st.booleans(), kwh), max_size=2)


@dataclass
class Round:
    """Costs by account. A sweep changes them one account at a time."""

    phase: Phase = Phase.UNSETTLED
    final: Counter = field(default_factory=Counter)
    posted: Counter = field(default_factory=Counter)
    next: Counter = field(default_factory=Counter)
    cursor: int = 0
    since: int = 0
    delivered: bool = False
    voiding: bool = False
    plan: list | None = None  # while it is locked


def attempt(allowed, error):
    return nullcontext() if allowed else refused(error)


def some_round(*phases):
    return precondition(lambda self: any(r.phase in phases for r in self.rounds.values()))


class Model(RuleBasedStateMachine):
    """Time passes only in warps: the seconds that the test itself takes cross no deadline."""

    def __init__(self, community, seen):
        super().__init__()
        self.community, self.house, self.seen = community, community.house, seen
        self.stack = ExitStack()
        self.stack.enter_context(community.chain.undone())
        self.paid_in = Counter()
        self.reserve, self.bond, self.time, self.drafting = 0, BOND, 0, False
        self.rounds = {METERED: Round(), AHEAD: Round()}

    def teardown(self):
        self.stack.close()

    @initialize()
    def publish(self):
        self.community.publish()
        self.community.publish(replace(TARIFF, span=Span(AHEAD, 4)), Rule.CLEARS_AHEAD)

    @contextmanager
    def step(self, name, allowed=True, error=None):
        with attempt(allowed, error):
            yield
        self.seen[name] += allowed

    def pick(self, later, *phases):
        found = [key for key, state in self.rounds.items() if state.phase in phases]
        return found[-later], self.rounds[found[-later]]

    # Money

    @rule(account=holders, amount=amounts)
    def deposit(self, account, amount):
        self.community.deposit(account, amount / MICRO)
        self.paid_in[account] += amount

    @rule(account=holders)
    def withdraw_all_there_is(self, account):
        most = self.house.withdrawable(account)
        with refused("ExceedsWithdrawable"):
            self.community.withdraw(account, (most + 1) / MICRO)
        if most:
            with self.step("withdraw"):
                self.community.withdraw(account, most / MICRO)
            self.paid_in[account] -= most

    @rule(amount=amounts, fund=st.booleans())
    def move_reserve(self, amount, fund):
        operator = self.community.operator
        if fund:
            self.house.fundReserve(amount, sender=operator.sender)
            self.reserve += amount
        elif free := self.house.freeReserve():
            self.house.withdrawReserve(operator.address, free, sender=operator.sender)
            self.reserve -= free

    @rule(fund=st.booleans())
    def move_bond(self, fund):
        if fund or self.bond < REWARD:
            self.house.fundBond(REWARD, sender=self.community.operator.sender)
            self.bond += REWARD
            return
        oracle, free = self.community.oracle, not self.open_rounds() and not self.drafting
        with attempt(free, "BondInUse"):
            self.house.withdrawBond(oracle.address, REWARD, sender=oracle.sender)
            self.bond -= REWARD

    # Rounds

    @precondition(lambda self: self.bond >= REWARD)
    @rule(
        key=st.sampled_from([METERED, AHEAD]),
        sales=sales,
        deviations=deviations,
        count=st.sampled_from([99, 99, 99, ALICE + 1, 0, None]),
    )
    def send(self, key, sales, deviations, count):
        """A first revision, a plan, a delivery or a correction; with no count, left half-sent."""
        state = self.rounds[key]
        delivered = key == METERED or state.plan is not None
        plan = state.plan or [trade(a, b, size, slot=key) for (a, b, _), size in sales]
        grid = [(imports if short else exports)(m, size, key) for m, short, size in deviations]
        lines = plan + grid * delivered
        draft = self.community.send(*lines, round_=key, delivered=delivered)
        self.drafting = True
        if count is None:
            return
        idle = state.phase not in (Phase.POSTING, Phase.RELEASING)
        with self.step("correct" if state.final else "close", idle, "WrongPhase"):
            self.community.close(*draft)
        if idle:
            self.drafting, state.next = False, costs_of(lines)
            state.phase, state.delivered, state.voiding = Phase.POSTING, delivered, False
            state.plan = plan if key == AHEAD else None
            self.post_page(key, count)

    @some_round(Phase.POSTING)
    @rule(later=st.booleans(), count=pages)
    def post(self, later, count):
        self.post_page(self.pick(later, Phase.POSTING)[0], count)

    def post_page(self, key, count):
        state = self.rounds[key]
        self.community.post(key, count)
        if self.sweep(key, count, state.next, state.posted):
            state.phase = Phase.RELEASED if state.voiding else Phase.PENDING
            state.since = self.time

    @some_round(Phase.PENDING, Phase.RELEASING)
    @rule(later=st.booleans(), count=pages, wait=st.sampled_from([WINDOW, WINDOW, 0]))
    def release(self, later, count, wait):
        key, state = self.pick(later, Phase.PENDING, Phase.RELEASING)
        self.warp(wait)
        due = state.delivered and self.time >= state.since + WINDOW
        with self.step("release", due, "TooEarly" if state.delivered else "WrongPhase"):
            self.community.release(key, count)
        if due:
            done = self.sweep(key, count, state.posted, state.final)
            state.phase = Phase.RELEASED if done else Phase.RELEASING

    def sweep(self, key, count, source, target):
        state, accounts = self.rounds[key], self.community.accounts
        end = min(state.cursor + count, accounts)
        for account in range(state.cursor, end):
            target[account] = source[account]
        state.cursor = end % accounts
        return end == accounts

    @some_round(Phase.PENDING)
    @rule(later=st.booleans(), member=st.sampled_from(HOLDERS[1:]))
    def challenge(self, later, member):
        """No bill has 999 kWh. A plan has no energy to challenge, so the operator holds it."""
        key, state = self.pick(later, Phase.PENDING)
        in_time = not state.delivered or self.time < state.since + WINDOW
        with self.step("challenge" if state.delivered else "hold", in_time, "NotChallengeable"):
            if state.delivered:
                exhibit = self.community.exhibit(key, key)
                self.community.challenge(readings(member, 999, first=key), exhibit=exhibit)
                reward = min(self.bond, REWARD)
                self.bond -= reward
                self.paid_in[member] += reward
            else:
                self.community.hold(key)
            state.phase, state.since, state.plan = Phase.HELD, self.time, None

    @some_round(Phase.HELD, Phase.PENDING)
    @rule(later=st.booleans(), count=pages, wait=st.sampled_from([ABANDON_TIME, 0]))
    def void(self, later, count, wait):
        key, state = self.pick(later, Phase.HELD, Phase.PENDING)
        self.warp(wait)
        stuck = state.phase == Phase.HELD or not state.delivered
        due = stuck and self.time >= state.since + ABANDON_TIME
        with self.step("void", due, "TooEarly" if stuck else "WrongPhase"):
            self.community.void(key)
        if due:
            state.phase, state.next, state.plan = Phase.POSTING, state.final.copy(), None
            state.voiding = True
            self.post_page(key, count)

    def warp(self, seconds):
        if seconds:
            self.community.chain.warp(seconds)
            self.time += seconds

    def open_rounds(self):
        return sum(r.phase not in (Phase.UNSETTLED, Phase.RELEASED) for r in self.rounds.values())

    # What must always hold

    def views(self, *calls):
        """Many results of the clearinghouse, as signed words, in one request."""
        data = [self.house.contract.call(*call).data for call in calls]
        return [decode(["int256"] * (len(r) // 32), r) for r in self.house.multicall(data)]

    @invariant()
    def the_books_are_right_and_solvent(self):
        names = ("reserve", "bond", "openRounds", "freeReserve")
        each = [(view, account) for view in ("accountOf", "withdrawable") for account in HOLDERS]
        results = self.views(*((name,) for name in names), *each)
        reserve, bond, open_rounds, free_reserve = (value for (value,) in results[:4])
        assert (reserve, bond, open_rounds) == (self.reserve, self.bond, self.open_rounds())
        held = self.community.token.balanceOf(self.house.address)
        assert held == self.paid_in.total() + reserve + bond

        claims, exposure, unspent = bond + free_reserve, 0, {}
        for account, stored, (most,) in zip(HOLDERS, results[4:8], results[8:], strict=True):
            settled = self.paid_in[account] - sum(r.final[account] for r in self.rounds.values())
            pending = [r.posted[account] - r.final[account] for r in self.rounds.values()]
            debit, credit = sum(max(c, 0) for c in pending), sum(max(-c, 0) for c in pending)
            assert (stored[0], *stored[2:]) == (settled, debit, credit)
            free = max(settled - debit, 0)
            # What was paid in and is not yet spent is there, whatever others owe.
            assert min(stored[1], free) <= most <= free
            claims, exposure = claims + most, exposure + max(debit - settled, 0)
            unspent[account] = (most, free)
        assert claims <= held
        assert free_reserve <= max(reserve - exposure, 0)
        # The accounts of a round in mid-release do not add up until the rest have followed.
        if exposure <= reserve and all(r.phase != Phase.RELEASING for r in self.rounds.values()):
            assert all(most == free for most, free in unspent.values())
            assert free_reserve == reserve - exposure
        else:
            self.seen["shortfall"] += any(most < free for most, free in unspent.values())


def costs_of(lines):
    costs = Counter()
    for [(_, payer, payee, _, amount, _)] in (each.rows() for each in lines):
        costs[payer + ALICE] += amount
        costs[payee + ALICE] -= amount
    return costs


def test_solvency_and_conservation(rig):
    community, seen = Community(rig, 3), Counter()
    # Hypothesis also draws constants of the loaded modules, so any walk must reach every event.
    run_state_machine_as_test(
        lambda: Model(community, seen), settings=settings(max_examples=120, stateful_step_count=40)
    )
    reached = {"withdraw", "close", "correct", "release", "challenge", "hold", "void", "shortfall"}
    assert set(+seen) == reached
