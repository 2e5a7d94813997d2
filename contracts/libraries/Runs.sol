// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Kind, Line} from "../Types.sol";

/// @notice Lines of one slot and kind that share a party, the anchor.
struct Run {
    uint256 slot;
    Kind kind;
    bool anchorPays;
    uint256 anchor;
    uint256 start; // where the entries begin and end in the packed bytes
    uint256 end;
}

/// @notice Packed ledger lines: a sequence of runs, big-endian.
/// Header: slot (3 bytes), twice the kind plus one if the anchor pays (1), anchor (2), entries (2).
/// Entry: the other party (2), energy (5), signed amount (6).
library Runs {
    uint256 internal constant HEADER = 8;
    uint256 internal constant ENTRY = 13;

    error MalformedLines();

    /// @notice Moves `run` on to the next one. A fresh `Run` moves to the first.
    function advance(bytes calldata lines, Run memory run) internal pure returns (bool found) {
        uint256 position = run.end;
        if (position == lines.length) return false;
        uint256 header = _word(lines, position) >> 192;
        unchecked {
            run.start = position + HEADER;
            run.end = run.start + uint16(header) * ENTRY;
        }
        uint8 code = uint8(header >> 32);
        require(run.end > run.start && run.end <= lines.length, MalformedLines());
        require(code >> 1 <= uint8(type(Kind).max), MalformedLines());
        run.slot = header >> 40;
        run.kind = Kind(code >> 1);
        run.anchorPays = code & 1 == 1;
        run.anchor = uint16(header >> 16);
        return true;
    }

    function entry(bytes calldata lines, Run memory run, uint256 position)
        internal
        pure
        returns (uint256 payer, uint256 payee, int256 energy, int256 amount)
    {
        uint256 word = _word(lines, position);
        (payer, payee) = run.anchorPays ? (run.anchor, word >> 240) : (word >> 240, run.anchor);
        energy = int256(uint256(uint40(word >> 200)));
        amount = int48(uint48(word >> 152));
    }

    /// @notice The hash of one transaction's lines, which cover the slots from `first` to `end`.
    function partHash(uint256 first, uint256 end, bytes calldata lines) internal pure returns (bytes32) {
        return keccak256(abi.encode(first, end, keccak256(lines)));
    }

    function decode(bytes calldata lines) internal pure returns (Line[] memory result) {
        Run memory run;
        uint256 count;
        while (advance(lines, run)) count += (run.end - run.start) / ENTRY;

        result = new Line[](count);
        (run.end, count) = (0, 0);
        while (advance(lines, run)) {
            for (uint256 position = run.start; position < run.end; position += ENTRY) {
                (uint256 payer, uint256 payee, int256 energy, int256 amount) = entry(lines, run, position);
                result[count++] = Line(
                    uint32(run.slot), uint16(payer), uint16(payee), uint40(uint256(energy)), int48(amount), run.kind
                );
            }
        }
    }

    function _word(bytes calldata lines, uint256 position) private pure returns (uint256 word) {
        assembly ("memory-safe") {
            word := calldataload(add(lines.offset, position))
        }
    }
}
