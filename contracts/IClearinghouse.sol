// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Round, Terms} from "./Types.sol";

/// @notice What the arbiter needs of the clearinghouse.
interface IClearinghouse {
    /// @notice Holds a round's money until it is corrected, and pays the challenger from the bond.
    function uphold(uint32 round, uint256 challenger) external;

    /// @notice A round's terms. `slotCount` is zero if there are none.
    function termsOf(uint32 round) external view returns (Terms memory);

    /// @notice The state of a round's revision in force.
    function roundOf(uint32 round) external view returns (Round memory);
}
