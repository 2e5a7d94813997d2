// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {MICRO, ROUNDING_BOUND} from "../Types.sol";
import {Order} from "./Messages.sol";
import {Side} from "./Positions.sol";

/// @notice Whether a member's trades in a slot can be explained by their orders.
library OrderLimits {
    /// @notice Fills the orders in the way most lenient to the oracle: dearest bids, or cheapest
    /// asks, first. Bids for 2 kWh at 0.30 and 5 kWh at 0.20 explain 3 kWh for up to 0.80.
    /// @param tax What a fossil seller's energy is taxed; half of it raises their ask.
    function exceeded(
        Order[] calldata orders,
        uint256 slot,
        bool selling,
        Side memory traded,
        int256 tax
    ) internal pure returns (bool) {
        // Prices are doubled to keep half the tax whole, and negated for a seller, who then is a buyer.
        (uint256[] memory open, uint256 count) = _select(orders, slot, selling);
        int256 sign = selling ? int256(-2) : int256(2);
        int256 unfilled = traded.peerEnergy;
        int256 limit =
            2 * traded.peerLines * ROUNDING_BOUND * MICRO - (selling ? tax * unfilled : int256(0));
        while (unfilled > 0) {
            if (count == 0) return true;
            uint256 best;
            for (uint256 i = 1; i < count; ++i) {
                if (sign * orders[open[i]].price > sign * orders[open[best]].price) best = i;
            }
            Order calldata order = orders[open[best]];
            open[best] = open[--count];
            int256 fill = int256(uint256(order.energy));
            if (fill > unfilled) fill = unfilled;
            unfilled -= fill;
            limit += fill * sign * order.price;
        }
        return sign * traded.peerAmount * MICRO > limit;
    }

    function _select(
        Order[] calldata orders,
        uint256 slot,
        bool selling
    ) private pure returns (uint256[] memory indices, uint256 count) {
        bytes32 side = selling ? keccak256("sell") : keccak256("buy");
        indices = new uint256[](orders.length);
        for (uint256 i; i < orders.length; ++i) {
            if (orders[i].slot == slot && keccak256(bytes(orders[i].side)) == side)
                indices[count++] = i;
        }
    }
}
