// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Kind} from "../Types.sol";
import {Run, Runs} from "./Runs.sol";

/// @notice The lines of one slot that a member pays (`taken`) or is paid for (`given`).
struct Side {
    int256 energy;
    int256 amount;
    int256 gridEnergy;
    int256 peerEnergy;
    int256 peerAmount;
    int256 peerLines;
}

struct Position {
    Side taken;
    Side given;
    int256 feeEnergy;
}

/// @notice Reads what a slot's lines say about members.
library Positions {
    using Runs for bytes;

    function ofMember(bytes calldata lines, uint256 slot, uint256 member)
        internal
        pure
        returns (Position memory position)
    {
        Run memory run;
        while (lines.advance(run)) {
            if (run.slot != slot || run.kind > Kind.GridFee) continue;
            for (uint256 offset = run.start; offset < run.end; offset += Runs.ENTRY) {
                (uint256 payer, uint256 payee, int256 energy, int256 amount) = lines.entry(run, offset);
                if (payer != member && payee != member) continue;
                if (run.kind > Kind.HubGrid) position.feeEnergy += energy;
                else _add(payer == member ? position.taken : position.given, run.kind, energy, amount);
            }
        }
    }

    /// @notice Each account's energy taken less energy given.
    function netEnergies(bytes calldata lines, uint256 slot, uint256 accounts)
        internal
        pure
        returns (int256[] memory net)
    {
        net = new int256[](accounts);
        Run memory run;
        while (lines.advance(run)) {
            if (run.slot != slot || run.kind > Kind.HubGrid) continue;
            for (uint256 offset = run.start; offset < run.end; offset += Runs.ENTRY) {
                (uint256 payer, uint256 payee, int256 energy,) = lines.entry(run, offset);
                unchecked {
                    net[payer] += energy;
                    net[payee] -= energy;
                }
            }
        }
    }

    function _add(Side memory side, Kind kind, int256 energy, int256 amount) private pure {
        unchecked {
            side.energy += energy;
            side.amount += amount;
            if (kind == Kind.Grid || kind == Kind.HubGrid) {
                side.gridEnergy += energy;
            } else {
                side.peerEnergy += energy;
                side.peerAmount += amount;
                ++side.peerLines;
            }
        }
    }
}
