// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Kind} from "../Types.sol";
import {Run, Runs} from "./Runs.sol";

/// @notice The lines of one slot that a member pays (`taken`) or is paid for (`given`).
struct Side {
    int256 energy;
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

    function ofMember(
        bytes calldata lines,
        uint256 slot,
        uint256 member
    ) internal pure returns (Position memory position) {
        Run memory run;
        while (lines.advance(run)) {
            if (run.slot != slot || run.kind > Kind.GridFee) continue;
            (int256 energy, int256 amount, int256 count) = lines.sumFor(run, member);
            if (run.kind > Kind.HubGrid) position.feeEnergy += energy;
            else
                _add(
                    _pays(run, member) ? position.taken : position.given,
                    run.kind,
                    energy,
                    amount,
                    count
                );
        }
    }

    /// @return net Each account's energy taken less energy given.
    /// @return cost What `member` pays for theirs.
    function netEnergies(
        bytes calldata lines,
        uint256 slot,
        uint256 accounts,
        uint256 member
    ) internal pure returns (int256[] memory net, int256 cost) {
        net = new int256[](accounts);
        Run memory run;
        while (lines.advance(run)) {
            if (run.slot != slot || run.kind > Kind.HubGrid) continue;
            int256 amount = lines.addEnergies(run, net, member);
            unchecked {
                cost += _pays(run, member) ? amount : -amount;
            }
        }
    }

    function _pays(Run memory run, uint256 party) private pure returns (bool) {
        return run.anchorPays == (run.anchor == party);
    }

    function _add(
        Side memory side,
        Kind kind,
        int256 energy,
        int256 amount,
        int256 count
    ) private pure {
        unchecked {
            side.energy += energy;
            if (kind == Kind.Grid || kind == Kind.HubGrid) {
                side.gridEnergy += energy;
            } else {
                side.peerEnergy += energy;
                side.peerAmount += amount;
                side.peerLines += count;
            }
        }
    }
}
