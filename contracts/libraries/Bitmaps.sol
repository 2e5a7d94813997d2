// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

/// @notice A set of slots or of accounts, 256 to a word.
struct Bitmap {
    mapping(uint256 word => uint256 bits) words;
}

library Bitmaps {
    /// @notice Adds the numbers from `first` up to `end`, and says whether all of them are new.
    function add(Bitmap storage set, uint256 first, uint256 end) internal returns (bool allNew) {
        allNew = true;
        while (first < end) {
            uint256 count = Math.min(end - first, 256 - (first % 256));
            uint256 bits = (type(uint256).max >> (256 - count)) << (first % 256);
            allNew = allNew && set.words[first / 256] & bits == 0;
            set.words[first / 256] |= bits;
            first += count;
        }
    }

    function has(Bitmap storage set, uint256 number) internal view returns (bool) {
        return (set.words[number / 256] >> (number % 256)) & 1 == 1;
    }

    /// @notice The words that hold the numbers below `end`.
    function copy(Bitmap storage set, uint256 end) internal view returns (uint256[] memory words) {
        words = new uint256[](Math.ceilDiv(end, 256));
        for (uint256 i; i < words.length; ++i) {
            words[i] = set.words[i];
        }
    }

    function has(uint256[] memory words, uint256 number) internal pure returns (bool) {
        return (words[number >> 8] >> (number & 255)) & 1 == 1;
    }
}
