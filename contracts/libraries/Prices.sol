// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable no-inline-assembly */

/// @notice A round's prices: for each slot the buy, sell and local price, five signed bytes each.
library Prices {
    uint256 internal constant WIDTH = 15;

    error WrongPrices();

    function check(bytes calldata prices, bytes32 expected) internal pure {
        require(keccak256(prices) == expected, WrongPrices());
    }

    function ofSlot(
        bytes calldata prices,
        uint256 index
    ) internal pure returns (int256 buy, int256 sell, int256 local) {
        assembly ("memory-safe") {
            let word := calldataload(add(prices.offset, mul(index, WIDTH)))
            buy := sar(216, word)
            sell := sar(216, shl(40, word))
            local := sar(216, shl(80, word))
        }
    }
}
