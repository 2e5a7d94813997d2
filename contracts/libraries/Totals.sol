// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable no-inline-assembly */

/// @notice A round's net cost for each account, eight bytes each: twice the cost, plus one if the
/// account has a line. Callers bring the vector and the contract keeps only its hash, which costs
/// a fiftieth of storing it.
library Totals {
    uint256 internal constant WIDTH = 8;

    error TotalTooLarge();
    error WrongTotals();

    /// @dev No totals hash to zero, which is what fresh storage holds.
    function check(bytes calldata totals, bytes32 expected) internal pure {
        require((totals.length == 0 ? bytes32(0) : keccak256(totals)) == expected, WrongTotals());
    }

    /// @dev Zero for an account that was registered after the vector was made.
    function entry(bytes calldata totals, uint256 id) internal pure returns (int256 value) {
        assembly ("memory-safe") {
            if lt(shl(3, id), totals.length) {
                value := sar(192, calldataload(add(totals.offset, shl(3, id))))
            }
        }
    }

    function costOf(bytes calldata totals, uint256 id) internal pure returns (int256) {
        return entry(totals, id) >> 1;
    }

    function hasLines(bytes calldata totals, uint256 id) internal pure returns (bool) {
        return entry(totals, id) & 1 == 1;
    }

    function unpack(
        bytes calldata totals,
        uint256 accounts
    ) internal pure returns (int256[] memory entries) {
        entries = new int256[](accounts);
        if (totals.length == 0) return entries;
        assembly ("memory-safe") {
            for {
                let i := 0
            } lt(i, accounts) {
                i := add(i, 1)
            } {
                mstore(
                    add(add(entries, 32), shl(5, i)),
                    sar(192, calldataload(add(totals.offset, shl(3, i))))
                )
            }
        }
    }

    /// @dev Packs in place, so `entries` is spoilt. Costs are held to 2**50, so that the sums of
    /// thousands of rounds still fit an account.
    function digest(int256[] memory entries) internal pure returns (bytes32 result) {
        uint256 excess;
        assembly ("memory-safe") {
            let count := mload(entries)
            for {
                let i := 0
            } lt(i, count) {
                i := add(i, 1)
            } {
                let value := mload(add(add(entries, 32), shl(5, i)))
                excess := or(excess, shr(52, add(value, shl(51, 1))))
                mstore(add(entries, shl(3, i)), shl(192, value))
            }
            result := keccak256(entries, shl(3, count))
        }
        require(excess == 0, TotalTooLarge());
    }
}
