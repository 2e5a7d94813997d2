// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {FIRST_MEMBER} from "../Types.sol";
import {Bitmaps} from "./Bitmaps.sol";

/// @notice Supply-demand-ratio prices: Eq. 13 and 15 of Muntasir et al., doi:10.3390/en16031549.
library SdrRule {
    using Bitmaps for uint256[];

    /// @notice Prices come scaled by this, so that their rounding is far below a millionth.
    int256 internal constant PRECISION = 1e18;

    /// @dev With the grid at 0.30 and 0.10, and supply half of demand, sellers get 0.15. Buyers pay
    /// 0.225: half their energy at 0.15 and half at 0.30. A feed-in price of zero or less has no
    /// such curve, and sellers then get the feed-in price.
    function prices(
        int256 supply,
        int256 demand,
        int256 buy,
        int256 sell
    ) internal pure returns (int256 sellers, int256 buyers) {
        sellers = sell * PRECISION;
        if (supply == 0 || demand == 0 || sell > buy) return (sellers, buy * PRECISION);
        if (supply >= demand) return (sellers, sellers);
        if (sell > 0) sellers = (sellers * buy * demand) / ((buy - sell) * supply + sell * demand);
        buyers = (supply * sellers + (demand - supply) * buy * PRECISION) / demand;
    }

    /// @notice The price that the rule gives one member, from everyone's net energy in the slot.
    /// @param mayBuy A bitmap of those who may buy locally; empty if all may.
    function priceFor(
        uint256 member,
        int256[] memory net,
        uint256[] memory mayBuy,
        int256 buy,
        int256 sell
    ) internal pure returns (int256) {
        int256 supply;
        int256 demand;
        bool allMayBuy = mayBuy.length == 0;
        for (uint256 id = FIRST_MEMBER; id < net.length; ++id) {
            int256 energy = net[id];
            unchecked {
                if (energy < 0) supply -= energy;
                else if (allMayBuy || mayBuy.has(id)) demand += energy;
            }
        }
        (int256 sellers, int256 buyers) = prices(supply, demand, buy, sell);
        if (net[member] < 0) return sellers;
        return allMayBuy || mayBuy.has(member) ? buyers : buy * PRECISION;
    }
}
