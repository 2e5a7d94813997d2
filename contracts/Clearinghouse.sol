// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable immutable-vars-naming */

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Multicall} from "@openzeppelin/contracts/utils/Multicall.sol";
import {Arbiter} from "./Arbiter.sol";
import {IClearinghouse} from "./IClearinghouse.sol";
import {Bitmap, Bitmaps} from "./libraries/Bitmaps.sol";
import {LineChecks} from "./libraries/LineChecks.sol";
import {Prices} from "./libraries/Prices.sol";
import {Run, Runs} from "./libraries/Runs.sol";
import {Standings} from "./libraries/Standings.sol";
import {Totals} from "./libraries/Totals.sol";
import {Registry} from "./Registry.sol";
import {Treasury} from "./Treasury.sol";
import {CLEARS_AHEAD, Kind, Line, Phase, Round, Terms} from "./Types.sol";

/// @title Settles a community's rounds
/// @notice A round is known by its first slot. The operator publishes its terms. The oracle sends a
/// revision with `open`, `append` and `close`; anyone may then `post` it, and `release` its money
/// once the challenge window has passed. A revision holds all lines of the round, and moves only
/// the difference from the one before.
///
/// Guaranteed: money is conserved, each slot is in one round, every line keeps to the published
/// terms, and a half-sent revision moves nothing. Trusted until challenged or audited: that the
/// lines follow from the signed inputs. Trusted outright: the operator's terms.
contract Clearinghouse is IClearinghouse, Treasury, Multicall {
    using Bitmaps for Bitmap;
    using Runs for bytes;
    using Standings for uint64;
    using Totals for bytes;

    /// @notice The one revision that is being sent.
    struct Draft {
        uint32 round;
        uint24 revision; // zero if there is no draft
        uint32 nextSlot;
        uint16 accounts;
        bool delivered;
        uint64 cutoff;
        bytes32 inputsRoot;
        bytes32 partsHash;
        bytes32 totals;
        bytes32 planHash;
    }

    uint256 public constant VERSION = 1;
    uint256 public constant MAX_ROUND_SLOTS = 300;
    /// @notice With these, a challenge, which must go through a whole part, fits in a transaction.
    uint256 public constant MAX_PART_BYTES = 131_000;
    uint256 public constant MAX_PART_RUNS = 2_500;

    // The kinds that depend on the meters, and so are no part of a plan.
    uint256 private constant METERED_KINDS =
        (1 << uint8(Kind.Grid)) | (1 << uint8(Kind.GridFee)) | (1 << uint8(Kind.Compensation));

    Arbiter public immutable arbiter;
    uint256 public immutable challengeWindow;
    uint256 public immutable challengeReward;
    /// @notice How long a held round, or a plan without delivery, waits before it can be voided.
    uint256 public immutable abandonTime;

    /// @notice Rounds with money that is not released. The bond stays while there are any.
    uint256 public openRounds;

    Draft private _draft;
    mapping(uint256 round => Terms) private _terms;
    mapping(uint256 round => Round) private _rounds;
    mapping(uint256 round => uint256 number) private _plannedInBlock;
    Bitmap private _slotsTaken;

    event TermsPublished(
        uint32 indexed round,
        Terms terms,
        bytes prices,
        string mechanism,
        bytes32 optionsHash
    );
    event LinesAppended(
        uint32 indexed round,
        uint24 indexed revision,
        uint32 firstSlot,
        uint32 endSlot,
        bytes lines
    );
    event RoundClosed(
        uint32 indexed round,
        uint24 indexed revision,
        bool delivered,
        bytes32 inputsRoot,
        uint64 cutoff,
        bytes totals
    );
    /// @notice A member's latest event for a round names the revision in force, and its whole cost.
    event MemberSettled(uint256 indexed id, uint32 indexed round, uint24 revision, int256 netCost);
    event RoundPosted(uint32 indexed round, uint24 revision, uint256 windowStart);
    event RoundHeld(uint32 indexed round, uint24 revision, uint256 challenger, uint256 reward);
    event RoundReleased(uint32 indexed round, uint24 revision);
    event RoundVoided(uint32 indexed round, uint24 revision, uint24 restoredRevision);

    error BadTerms();
    error BadWindow();
    error BondInUse();
    error BondTooLow();
    error KindNotAllowed(uint256 slot);
    error NoSuchDraft();
    error NoTerms();
    error NotArbiter();
    error NotChallengeable();
    error NotOracle();
    error PartTooLarge();
    error PlanChanged();
    error PlanNotAllowed();
    error SlotOutOfOrder();
    error SlotTaken();
    error TermsFrozen();
    error TooEarly();
    error WrongPhase();
    error WrongRevision();

    modifier onlyOracle() {
        require(msg.sender == registry.oracle(), NotOracle());
        _;
    }

    constructor(
        Registry registry_,
        IERC20Metadata token_,
        uint256 challengeWindow_,
        uint256 challengeReward_
    ) Treasury(registry_, token_) {
        require(challengeWindow_ >= 1 minutes && challengeWindow_ <= 365 days, BadWindow());
        challengeWindow = challengeWindow_;
        challengeReward = challengeReward_;
        abandonTime = challengeWindow_ + 7 days;
        arbiter = new Arbiter(registry_, challengeWindow_);
    }

    /// @notice Sets a round's tariff and rules, which can change until its first revision closes.
    /// @param optionsHash Commits to the mechanism's further options, such as a sharing key.
    function publishTerms(
        uint32 round,
        Terms calldata terms,
        bytes calldata prices,
        string calldata mechanism,
        bytes32 optionsHash
    ) external onlyOperator {
        uint256 count = terms.slotCount;
        uint256 published = _terms[round].slotCount;
        require(
            count > 0 && count <= MAX_ROUND_SLOTS && round + count <= Standings.NEVER,
            BadTerms()
        );
        require(
            prices.length == count * Prices.WIDTH && (published == 0 || published == count),
            BadTerms()
        );
        Prices.check(prices, terms.pricesHash);
        require(_rounds[round].phase == Phase.Unsettled, TermsFrozen());

        if (published == 0) require(_slotsTaken.add(round, round + count), SlotTaken());
        if (_draft.round == round) _draft.revision = 0;
        _terms[round] = terms;

        emit TermsPublished(round, terms, prices, mechanism, optionsHash);
    }

    /// @notice Begins a revision, and drops any that was left half-sent.
    /// @param revision One more than the round's last, so that a transaction sent twice fails.
    /// @param delivered False for the plan of a mechanism that clears ahead.
    /// @param inputsRoot The Merkle root of the signed messages that the lines follow from.
    /// @param cutoff Every message received up to then, in microseconds, is taken into account.
    function open(
        uint32 round,
        uint24 revision,
        bool delivered,
        bytes32 inputsRoot,
        uint64 cutoff
    ) external onlyOracle {
        Round storage state = _rounds[round];
        require(_terms[round].slotCount > 0, NoTerms());
        require(revision == state.opened + 1, WrongRevision());
        require(bond >= challengeReward, BondTooLow());
        require(
            delivered || (_terms[round].rules & CLEARS_AHEAD != 0 && !state.planLocked),
            PlanNotAllowed()
        );

        state.opened = revision;
        _draft = Draft(
            round,
            revision,
            round,
            uint16(registry.accountCount()),
            delivered,
            cutoff,
            inputsRoot,
            0,
            0,
            0
        );
    }

    /// @notice Checks and records all lines of the slots from `firstSlot` up to `endSlot`.
    /// @param totals The totals of the parts before this one; empty for the first.
    function append(
        uint32 round,
        uint24 revision,
        uint32 firstSlot,
        uint32 endSlot,
        bytes calldata prices,
        bytes calldata totals,
        bytes calldata lines
    ) external onlyOracle {
        Draft storage sent = _currentDraft(round, revision);
        Terms memory terms = _terms[round];
        require(
            firstSlot == sent.nextSlot && firstSlot < endSlot && endSlot <= round + terms.slotCount,
            SlotOutOfOrder()
        );
        require(lines.length <= MAX_PART_BYTES, PartTooLarge());
        Prices.check(prices, terms.pricesHash);
        totals.check(sent.totals);

        int256[] memory running = totals.unpack(sent.accounts);
        _tally(terms, endSlot, prices, lines, running);
        if (terms.carbonTax > 0)
            LineChecks.checkCarbonTax(lines, registry.fossilSellers(), running.length);
        sent.totals = Totals.digest(running);
        sent.partsHash = keccak256(
            abi.encode(sent.partsHash, Runs.partHash(firstSlot, endSlot, lines))
        );
        sent.nextSlot = endSlot;

        emit LinesAppended(round, revision, firstSlot, endSlot, lines);
    }

    /// @notice Makes the complete draft the round's revision in force. `post` must follow.
    function close(uint32 round, uint24 revision, bytes calldata totals) external onlyOracle {
        Draft memory sent = _currentDraft(round, revision);
        Round storage state = _rounds[round];
        require(sent.nextSlot == round + _terms[round].slotCount, SlotOutOfOrder());
        require(state.phase != Phase.Posting && state.phase != Phase.Releasing, WrongPhase());
        totals.check(sent.totals);
        _checkMembers(totals, sent);

        if (!sent.delivered) {
            (state.planLocked, state.planHash, state.planTotals) = (
                true,
                sent.planHash,
                sent.totals
            );
            _plannedInBlock[round] = block.number;
        } else if (_terms[round].rules & CLEARS_AHEAD != 0) {
            require(state.planTotals != 0 && state.planHash == sent.planHash, PlanChanged());
            state.planLocked = true;
        }
        if (state.phase == Phase.Unsettled || state.phase == Phase.Released) ++openRounds;
        (state.phase, state.revision, state.delivered) = (Phase.Posting, revision, sent.delivered);
        (state.cutoff, state.partsHash, state.nextTotals) = (
            sent.cutoff,
            sent.partsHash,
            sent.totals
        );
        _draft.revision = 0;

        emit RoundClosed(round, revision, sent.delivered, sent.inputsRoot, sent.cutoff, totals);
    }

    /// @notice Writes a closed or voided revision to the next `count` accounts, as pending money.
    /// @param released The totals of the revision released last, if any.
    /// @param posted Those of the revision that is being replaced, if any.
    function post(
        uint32 round,
        bytes calldata released,
        bytes calldata posted,
        bytes calldata next,
        uint256 count
    ) external {
        Round storage state = _rounds[round];
        require(state.phase == Phase.Posting, WrongPhase());
        released.check(state.releasedTotals);
        posted.check(state.postedTotals);
        next.check(state.nextTotals);

        (uint256 first, uint256 end, bool last) = _page(
            state,
            Math.max(posted.length, next.length),
            count
        );
        uint24 revision = state.revision;
        Sums memory sums = _sums;
        for (uint256 id = first; id < end; ++id) {
            (int256 paid, int256 old, int256 fresh) = (
                released.entry(id),
                posted.entry(id),
                next.entry(id)
            );
            if (paid | old | fresh == 0) continue; // no lines in any of them
            (paid, old, fresh) = (paid >> 1, old >> 1, fresh >> 1);
            unchecked {
                _repost(sums, id, old - paid, fresh - paid);
            }
            emit MemberSettled(id, round, revision, fresh);
        }
        _sums = sums;
        if (last) _finishPosting(round, state);
    }

    /// @notice Makes the money of an unchallenged round final, for the next `count` accounts.
    function release(
        uint32 round,
        bytes calldata released,
        bytes calldata posted,
        uint256 count
    ) external {
        Round storage state = _rounds[round];
        require(
            state.phase == Phase.Releasing || (state.phase == Phase.Pending && state.delivered),
            WrongPhase()
        );
        require(block.timestamp >= state.since + challengeWindow, TooEarly());
        released.check(state.releasedTotals);
        posted.check(state.postedTotals);

        (uint256 first, uint256 end, bool last) = _page(state, posted.length, count);
        Sums memory sums = _sums;
        for (uint256 id = first; id < end; ++id) {
            unchecked {
                int256 cost = posted.costOf(id) - released.costOf(id);
                if (cost != 0) _release(sums, id, cost);
            }
        }
        _sums = sums;
        state.phase = Phase.Releasing;
        if (last) _finishReleasing(round, state);
    }

    /// @notice Gives up on a round that the oracle has abandoned, and goes back to the revision
    /// released last. `post` must follow.
    function void(uint32 round) external {
        Round storage state = _rounds[round];
        require(
            state.phase == Phase.Held || (state.phase == Phase.Pending && !state.delivered),
            WrongPhase()
        );
        require(block.timestamp >= state.since + abandonTime, TooEarly());

        emit RoundVoided(round, state.revision, state.releasedRevision);
        (state.phase, state.revision, state.planLocked) = (
            Phase.Posting,
            state.releasedRevision,
            false
        );
        (state.nextTotals, state.delivered) = (state.releasedTotals, state.releasedRevision != 0);
        (state.partsHash, state.cutoff) = (0, 0);
    }

    /// @inheritdoc IClearinghouse
    function uphold(uint32 round, uint256 challenger) external {
        require(msg.sender == address(arbiter), NotArbiter());
        emit RoundHeld(round, _hold(round), challenger, _payFromBond(challenger, challengeReward));
    }

    /// @notice Lets the operator stop a round's money for a fault that only an audit can show.
    function hold(uint32 round) external onlyOperator {
        emit RoundHeld(round, _hold(round), 0, 0);
    }

    function withdrawBond(address to, uint256 amount) external onlyOracle nonReentrant {
        require(openRounds == 0 && _draft.revision == 0, BondInUse());
        require(amount <= bond, ExceedsWithdrawable(bond));

        bond -= amount;

        emit BondChanged(bond);
        _send(to, amount);
    }

    /// @inheritdoc IClearinghouse
    function termsOf(uint32 round) external view returns (Terms memory) {
        return _terms[round];
    }

    /// @inheritdoc IClearinghouse
    function roundOf(uint32 round) external view returns (Round memory) {
        return _rounds[round];
    }

    function draft() external view returns (Draft memory) {
        return _draft;
    }

    /// @notice Unpacks the `lines` of a `LinesAppended` event.
    function decodeLines(bytes calldata lines) external pure returns (Line[] memory) {
        return lines.decode();
    }

    function _tally(
        Terms memory terms,
        uint256 endSlot,
        bytes calldata prices,
        bytes calldata lines,
        int256[] memory totals
    ) private {
        (uint256 round, uint256 slot, bytes32 planHash) = (
            _draft.round,
            _draft.nextSlot,
            _draft.planHash
        );
        uint256 allowed = _draft.delivered ? terms.kinds : terms.kinds & ~METERED_KINDS;
        uint256 planned = terms.rules & CLEARS_AHEAD == 0 ? 0 : ~METERED_KINDS;
        Run memory run;
        for (uint256 count; lines.advance(run);) {
            require(run.slot >= slot && run.slot < endSlot, SlotOutOfOrder());
            slot = run.slot;
            uint256 kind = 1 << uint8(run.kind);
            require(allowed & kind != 0, KindNotAllowed(slot));
            unchecked {
                require(++count <= MAX_PART_RUNS, PartTooLarge());
                LineChecks.tally(lines, run, terms, prices, slot - round, totals);
            }
            if (planned & kind != 0) planHash = lines.chain(run, planHash);
        }
        if (planned != 0) _draft.planHash = planHash;
    }

    function _finishPosting(uint32 round, Round storage state) private {
        state.postedTotals = state.nextTotals;
        if (state.revision == state.releasedRevision) return _finishReleasing(round, state);
        // The window cannot pass before the meters have had their say.
        uint256 start = Math.max(
            block.timestamp,
            registry.slotStart(round + _terms[round].slotCount)
        );
        (state.phase, state.since) = (Phase.Pending, uint40(start));
        emit RoundPosted(round, state.revision, start);
    }

    function _finishReleasing(uint32 round, Round storage state) private {
        (state.phase, state.releasedRevision) = (Phase.Released, state.revision);
        state.releasedTotals = state.postedTotals;
        --openRounds;
        emit RoundReleased(round, state.revision);
    }

    function _hold(uint32 round) private returns (uint24 revision) {
        Round storage state = _rounds[round];
        bool inWindow = !state.delivered || block.timestamp < state.since + challengeWindow;
        require(state.phase == Phase.Pending && inWindow, NotChallengeable());
        (state.phase, state.since, state.planLocked) = (Phase.Held, uint40(block.timestamp), false);
        return state.revision;
    }

    function _page(
        Round storage state,
        uint256 totalsBytes,
        uint256 count
    ) private returns (uint256 first, uint256 end, bool last) {
        uint256 accounts = totalsBytes / Totals.WIDTH;
        first = state.cursor;
        end = first + Math.min(count, accounts - first);
        last = end == accounts;
        state.cursor = last ? 0 : uint16(end);
    }

    function _currentDraft(uint32 round, uint24 revision) private view returns (Draft storage) {
        require(
            revision != 0 && _draft.round == round && _draft.revision == revision,
            NoSuchDraft()
        );
        return _draft;
    }

    /// @dev Whoever leaves after a plan is closed stays bound by it, or it could not be delivered.
    function _checkMembers(bytes calldata totals, Draft memory sent) private view {
        uint256[] memory absent = registry.absentees(sent.round, sent.nextSlot);
        uint256 planned = sent.delivered ? _plannedInBlock[sent.round] : 0;
        for (uint256 word; word < absent.length; ++word) {
            uint256 id = word << 8;
            for (uint256 bits = absent[word]; bits != 0; bits >>= 1) {
                if (bits & 1 == 1 && totals.hasLines(id)) {
                    require(planned != 0 && registry.endedInBlock(id) >= planned, UnknownParty());
                    require(registry.standingOf(id).joined() < sent.nextSlot, UnknownParty());
                }
                unchecked {
                    ++id;
                }
            }
        }
    }
}
