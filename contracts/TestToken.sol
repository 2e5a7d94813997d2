// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable immutable-vars-naming */

import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title Play money for a devnet
contract TestToken is ERC20, Ownable {
    uint8 private immutable _decimals;

    constructor(uint8 decimals_) ERC20("peerwatt test token", "PWT") Ownable(msg.sender) {
        _decimals = decimals_;
    }

    function mint(address to, uint256 amount) external onlyOwner {
        _mint(to, amount);
    }

    function decimals() public view override returns (uint8) {
        return _decimals;
    }
}
