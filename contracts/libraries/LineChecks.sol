// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable no-inline-assembly */

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {
    CARBON_FUND,
    FIRST_MEMBER,
    FIXED_PEER_PRICE,
    GRID,
    Kind,
    NETWORK,
    Terms
} from "../Types.sol";
import {Bitmaps} from "./Bitmaps.sol";
import {Prices} from "./Prices.sol";
import {Run, Runs} from "./Runs.sol";

/// @notice What every line must satisfy before it can move money.
library LineChecks {
    using Bitmaps for uint256[];
    using Runs for bytes;

    // As literals, for assembly.
    int256 private constant MILLION = 1e6; // MICRO
    int256 private constant TOLERANCE = 2e6; // ROUNDING_BOUND * MICRO
    uint256 private constant LANE = 88; // bits enough for any energy times any price, and a sign

    error BadPayment(uint256 slot);
    error GridLineOffTariff(uint256 slot);
    error PriceOutsideBand(uint256 slot);
    error WrongCarbonTax();
    error WrongFee(uint256 slot);
    error WrongParty(uint256 slot);

    /// @notice Checks a run against the terms, and adds it to `totals` (see `Totals`).
    /// @param index The place of the run's slot in `prices`.
    function tally(
        bytes calldata lines,
        Run memory run,
        Terms memory terms,
        bytes calldata prices,
        uint256 index,
        int256[] memory totals
    ) internal pure {
        Kind kind = run.kind;
        require(
            _mayAnchor(kind, run.anchor, run.anchorPays) && run.anchor < totals.length,
            WrongParty(run.slot)
        );
        if (kind >= Kind.Payment) return _addPayments(lines, run, totals);

        (int256 low, int256 high) = _priceRange(run, terms, prices, index);
        // With the width as a constant, the compiler makes a faster loop for each.
        bool right =
            run.width == Runs.NARROW
                ? _add(lines, run, low, high, totals, Runs.NARROW)
                : _add(lines, run, low, high, totals, Runs.WIDE);
        if (right && low <= high) return;
        if (kind == Kind.Peer || kind == Kind.Hub) revert PriceOutsideBand(run.slot);
        if (kind == Kind.Grid || kind == Kind.HubGrid) revert GridLineOffTariff(run.slot);
        if (kind == Kind.CarbonTax) revert WrongCarbonTax();
        revert WrongFee(run.slot);
    }

    /// @notice Each fossil seller must be taxed on exactly the energy that they sold to peers.
    /// @dev Only for lines that `tally` has passed.
    function checkCarbonTax(
        bytes calldata lines,
        uint256[] memory fossil,
        uint256 accounts
    ) internal pure {
        int256[] memory untaxed = new int256[](accounts);
        Run memory run;
        while (lines.advance(run)) {
            bool isTax = run.kind == Kind.CarbonTax;
            if (run.kind != Kind.Peer && !isTax) continue;
            unchecked {
                for (uint256 position = run.start; position < run.end; position += run.step) {
                    (uint256 payer, uint256 payee, int256 energy, ) = lines.entry(run, position);
                    if (isTax) untaxed[payer] -= energy;
                    else if (fossil.has(payee)) untaxed[payee] += energy;
                }
            }
        }
        for (uint256 id; id < accounts; ++id) {
            require(untaxed[id] == 0, WrongCarbonTax());
        }
    }

    function _mayAnchor(Kind kind, uint256 anchor, bool pays) private pure returns (bool) {
        if (kind == Kind.Hub || kind == Kind.Peer || kind == Kind.Payment)
            return anchor >= FIRST_MEMBER;
        if (kind == Kind.HubGrid || kind == Kind.Grid) return anchor == GRID;
        if (kind >= Kind.Reward) return anchor == GRID && pays;
        return anchor == (kind == Kind.CarbonTax ? CARBON_FUND : NETWORK) && !pays;
    }

    /// @dev Empty for peers in a slot where the grid pays more than it charges.
    function _priceRange(
        Run memory run,
        Terms memory terms,
        bytes calldata prices,
        uint256 index
    ) private pure returns (int256 low, int256 high) {
        (int256 buy, int256 sell, int256 local) = Prices.ofSlot(prices, index);
        Kind kind = run.kind;
        if (kind == Kind.Hub || kind == Kind.Peer) {
            if (terms.rules & FIXED_PEER_PRICE == 0 || sell > buy) return (sell, buy);
            low = SignedMath.min(SignedMath.max(local, sell), buy);
        } else if (kind == Kind.HubGrid || kind == Kind.Grid) {
            low = run.anchorPays ? sell : buy;
        } else if (kind == Kind.CarbonTax) {
            low = int256(uint256(terms.carbonTax));
        } else {
            low = int256(uint256(kind == Kind.LocalFee ? terms.localFee : terms.gridFee));
        }
        return (low, low);
    }

    /// @dev The one loop that runs for every line, and so most of what a round costs.
    /// An amount is right if neither `amount - energy * low` nor `energy * high - amount` is below
    /// minus the rounding bound. The two are worked out at once, in two lanes of one word.
    // solhint-disable-next-line function-max-lines
    function _add(
        bytes calldata lines,
        Run memory run,
        int256 low,
        int256 high,
        int256[] memory totals,
        uint256 width
    ) private pure returns (bool amountsRight) {
        // The grid is the other party only where it pays the network.
        uint256 lowest = run.anchor == NETWORK ? GRID : FIRST_MEMBER;
        int256 sign = run.anchorPays ? int256(-2) : int256(2);
        (uint256 slot, uint256 anchor, uint256 start, uint256 end) = (
            run.slot,
            run.anchor,
            run.start,
            run.end
        );
        bytes4 wrongParty = WrongParty.selector;
        assembly ("memory-safe") {
            mstore(0, wrongParty)
            mstore(4, slot)
            // The anchor's entry is emptied, so that a line to itself shows there.
            anchor := add(add(totals, 32), shl(5, anchor))
            let before := mload(anchor)
            mstore(anchor, 0)

            let perAmount := sdiv(sub(MILLION, shl(LANE, MILLION)), sign)
            let perEnergy := sub(shl(LANE, high), low)
            lowest := shl(5, lowest)
            let cells := add(add(totals, 32), lowest)
            let size := sub(shl(5, mload(totals)), lowest)
            let margins := 0
            // Each word is read so that it ends with an entry.
            let step := add(3, mul(2, width))
            let p := add(sub(lines.offset, sub(32, step)), start)
            end := add(p, sub(end, start))
            for {} 1 {} {
                let word := calldataload(p)
                let cell := sub(and(shr(sub(mul(8, step), 21), word), 0x1fffe0), lowest)
                if iszero(lt(cell, size)) {
                    revert(0, 36)
                }
                let change := mul(signextend(width, word), sign)
                cell := add(cells, cell)
                mstore(cell, or(add(mload(cell), change), 1))
                before := sub(before, change)
                let energy := and(shr(mul(8, add(width, 1)), word), sub(shl(mul(8, width), 1), 1))
                word := add(mul(change, perAmount), mul(energy, perEnergy))
                margins := or(margins, add(word, add(TOLERANCE, shl(LANE, TOLERANCE))))
                p := add(p, step)
                if eq(p, end) {
                    break
                }
            }

            if mload(anchor) {
                revert(0, 36)
            }
            mstore(anchor, or(before, 1))
            amountsRight := iszero(shr(255, or(margins, shl(sub(256, LANE), margins))))
        }
    }

    function _addPayments(
        bytes calldata lines,
        Run memory run,
        int256[] memory totals
    ) private pure {
        unchecked {
            for (uint256 position = run.start; position < run.end; position += run.step) {
                (uint256 payer, uint256 payee, int256 energy, int256 amount) = lines.entry(
                    run,
                    position
                );
                uint256 other = run.anchorPays ? payee : payer;
                require(
                    other >= FIRST_MEMBER && other < totals.length && payer != payee,
                    WrongParty(run.slot)
                );
                require(energy == 0 && amount > 0, BadPayment(run.slot));
                totals[payer] = (totals[payer] + 2 * amount) | 1;
                totals[payee] = (totals[payee] - 2 * amount) | 1;
            }
        }
    }
}
