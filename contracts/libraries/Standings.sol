// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/// @notice What settlement must know of a member, in 64 bits so that four share a storage slot:
/// first slot (24), first slot after leaving (24), role (8), energy source (8).
library Standings {
    uint32 internal constant NEVER = type(uint24).max;

    function pack(
        uint32 first,
        uint32 end,
        uint8 role_,
        uint8 source_
    ) internal pure returns (uint64) {
        return (uint64(first) << 40) | (uint64(end) << 16) | (uint64(role_) << 8) | source_;
    }

    function joined(uint64 standing) internal pure returns (uint32) {
        return uint32(standing >> 40);
    }

    function left(uint64 standing) internal pure returns (uint32) {
        return uint24(standing >> 16);
    }

    function role(uint64 standing) internal pure returns (uint8) {
        return uint8(standing >> 8);
    }

    function source(uint64 standing) internal pure returns (uint8) {
        return uint8(standing);
    }

    function isFossil(uint64 standing) internal pure returns (bool) {
        return source(standing) == 1;
    }

    /// @notice Whether the membership meets the slots from `first` up to `end`.
    function meets(uint64 standing, uint256 first, uint256 end) internal pure returns (bool) {
        return joined(standing) < end && left(standing) > first;
    }
}
