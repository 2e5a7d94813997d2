// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {CARBON_FUND, FIRST_MEMBER, FIXED_PEER_PRICE, GRID, Kind, NETWORK, Terms} from "../Types.sol";
import {Prices} from "./Prices.sol";
import {Run, Runs} from "./Runs.sol";
import {Standings} from "./Standings.sol";

/// @notice What every line must satisfy before it can move money.
library LineChecks {
    using Runs for bytes;
    using Standings for uint64;

    /// @dev A line passes if `amount` is from `energy * price` to `energy * (price + width) + slack`,
    /// give or take the rounding bound, and its other party is no lower than `lowestParty`.
    struct Limits {
        int256 price;
        int256 width;
        int256 slack;
        uint256 lowestParty;
    }

    int256 private constant TOLERANCE = 2e6; // ROUNDING_BOUND * MICRO, as a literal for assembly
    uint256 private constant ENTRY = 13; // likewise Runs.ENTRY

    error BadPayment(uint256 slot);
    error GridLineOffTariff(uint256 slot);
    error PriceOutsideBand(uint256 slot);
    error WrongCarbonTax();
    error WrongFee(uint256 slot);
    error WrongParty(uint256 slot);

    /// @notice Checks a run against the slot's prices, and adds it to `totals` (see `Totals`).
    function tally(
        bytes calldata lines,
        Run memory run,
        Terms memory terms,
        bytes calldata prices,
        uint256 round,
        int256[] memory totals
    ) internal pure {
        Limits memory limits = _limits(run, terms, prices, round);
        require(run.anchor < totals.length, WrongParty(run.slot));
        uint256 stop = _add(lines, run, limits, totals);
        if (stop == run.end) return;

        (uint256 payer, uint256 payee,,) = lines.entry(run, stop);
        uint256 other = run.anchorPays ? payee : payer;
        require(other >= limits.lowestParty && other < totals.length && payer != payee, WrongParty(run.slot));
        _revertForAmount(run);
    }

    /// @notice Each fossil seller must be taxed on exactly the energy that they sold to peers.
    function checkCarbonTax(bytes calldata lines, uint64[] memory standings) internal pure {
        int256[] memory untaxed = new int256[](standings.length);
        Run memory run;
        while (lines.advance(run)) {
            if (run.kind != Kind.Peer && run.kind != Kind.CarbonTax) continue;
            for (uint256 position = run.start; position < run.end; position += ENTRY) {
                (uint256 payer, uint256 payee, int256 energy,) = lines.entry(run, position);
                if (run.kind == Kind.CarbonTax) untaxed[payer] -= energy;
                else if (standings[payee].isFossil()) untaxed[payee] += energy;
            }
        }
        for (uint256 id; id < untaxed.length; ++id) {
            require(untaxed[id] == 0, WrongCarbonTax());
        }
    }

    function _limits(Run memory run, Terms memory terms, bytes calldata prices, uint256 round)
        private
        pure
        returns (Limits memory limits)
    {
        (int256 buy, int256 sell, int256 local) = Prices.ofSlot(prices, run.slot - round);
        Kind kind = run.kind;
        bool anchored;
        limits.lowestParty = FIRST_MEMBER;
        if (kind == Kind.Peer || kind == Kind.Hub) {
            anchored = run.anchor >= FIRST_MEMBER;
            (limits.price, limits.width) = terms.rules & FIXED_PEER_PRICE == 0 ? (sell, buy - sell) : (local, int256(0));
            require(sell <= limits.price && limits.price <= buy, PriceOutsideBand(run.slot));
        } else if (kind == Kind.Grid || kind == Kind.HubGrid) {
            anchored = run.anchor == GRID;
            limits.price = run.anchorPays ? sell : buy;
        } else if (kind == Kind.LocalFee || kind == Kind.GridFee) {
            anchored = run.anchor == NETWORK && !run.anchorPays;
            limits.price = int256(uint256(kind == Kind.LocalFee ? terms.localFee : terms.gridFee));
            limits.lowestParty = GRID;
        } else if (kind == Kind.CarbonTax) {
            anchored = run.anchor == CARBON_FUND && !run.anchorPays;
            limits.price = int256(uint256(terms.carbonTax));
        } else {
            anchored = kind == Kind.Payment ? run.anchor >= FIRST_MEMBER : run.anchor == GRID && run.anchorPays;
            // Any positive amount passes, but no energy: it would cost more than a line can hold.
            (limits.price, limits.slack) = (1 << 100, 1 << 90);
        }
        require(anchored, WrongParty(run.slot));
    }

    /// @dev The one loop that runs for every line. Returns where it stopped: `run.end` if all passed.
    function _add(bytes calldata lines, Run memory run, Limits memory limits, int256[] memory totals)
        private
        pure
        returns (uint256 stopped)
    {
        uint256 anchor = run.anchor;
        int256 sign = run.anchorPays ? int256(-2) : int256(2);
        int256 sum;
        uint256 end = run.end;
        stopped = run.start;
        assembly ("memory-safe") {
            let price := mload(limits)
            let width := mload(add(limits, 32))
            let slack := add(mload(add(limits, 64)), mul(2, TOLERANCE))
            let lowest := mload(add(limits, 96))
            let position := add(lines.offset, stopped)
            end := add(lines.offset, end)
            for {} lt(position, end) { position := add(position, ENTRY) } {
                let word := calldataload(position)
                let other := shr(240, word)
                if or(or(lt(other, lowest), eq(other, anchor)), iszero(lt(other, mload(totals)))) { break }
                let energy := shr(216, shl(16, word))
                word := sar(208, shl(56, word))
                // An amount that is too low wraps round, so one comparison tests both ends.
                if gt(sub(add(mul(word, 1000000), TOLERANCE), mul(energy, price)), add(mul(energy, width), slack)) {
                    break
                }
                word := mul(word, sign)
                sum := add(sum, word)
                other := add(add(totals, 32), shl(5, other))
                mstore(other, or(add(mload(other), word), 1))
            }
            stopped := sub(position, lines.offset)
        }
        totals[anchor] = (totals[anchor] - sum) | 1;
    }

    function _revertForAmount(Run memory run) private pure {
        if (run.kind == Kind.Peer || run.kind == Kind.Hub) revert PriceOutsideBand(run.slot);
        if (run.kind == Kind.Grid || run.kind == Kind.HubGrid) revert GridLineOffTariff(run.slot);
        if (run.kind == Kind.LocalFee || run.kind == Kind.GridFee) revert WrongFee(run.slot);
        if (run.kind == Kind.CarbonTax) revert WrongCarbonTax();
        revert BadPayment(run.slot);
    }
}
