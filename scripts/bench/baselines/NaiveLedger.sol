// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";

/// @title The usual ways to put trades on a chain, as baselines
contract NaiveLedger {
    struct Trade {
        address buyer;
        address seller;
        uint256 slot;
        uint256 energy;
        uint256 amount;
    }

    Trade[] public trades;

    event Traded(address indexed buyer, address indexed seller, uint256 slot, uint256 energy, uint256 amount);

    /// @notice One transaction for each trade: a stored struct, a token transfer and an event.
    function settle(IERC20 token, Trade calldata trade) external {
        trades.push(trade);
        emit Traded(trade.buyer, trade.seller, trade.slot, trade.energy, trade.amount);
        require(token.transferFrom(trade.buyer, trade.seller, trade.amount));
    }

    /// @notice One event for each trade.
    function announce(Trade[] calldata batch) external {
        for (uint256 i; i < batch.length; ++i) {
            Trade calldata trade = batch[i];
            emit Traded(trade.buyer, trade.seller, trade.slot, trade.energy, trade.amount);
        }
    }

    /// @notice The floor: any calldata, and no work.
    fallback() external {}
}
