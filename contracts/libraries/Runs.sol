// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable no-inline-assembly */

import {Kind, Line} from "../Types.sol";

/// @notice Lines of one slot and kind that share a party, the anchor.
struct Run {
    uint256 slot;
    Kind kind;
    bool anchorPays;
    uint256 anchor;
    uint256 start; // where the entries begin and end in the packed bytes
    uint256 end;
    uint256 width; // the bytes of an energy
    uint256 step; // the bytes of an entry
}

/// @notice Packed ledger lines: a sequence of runs, big-endian.
/// Header: slot (3 bytes), code (1), anchor (2), entries (2). The code is twice the kind, plus 1 if
/// the anchor pays, plus 128 if the entries are narrow.
/// Entry: the other party (2), energy (5, or 3 if narrow), signed amount (6, or 4 if narrow).
library Runs {
    uint256 internal constant HEADER = 8;
    uint256 internal constant NARROW = 3;
    uint256 internal constant WIDE = 5;

    error MalformedLines();

    /// @notice Moves `run` on to the next one. A fresh `Run` moves to the first.
    function advance(bytes calldata lines, Run memory run) internal pure returns (bool found) {
        if (run.end == lines.length) return false;
        bool sound;
        uint256 lastKind = uint256(type(Kind).max);
        assembly ("memory-safe") {
            let position := mload(add(run, 160))
            let header := shr(192, calldataload(add(lines.offset, position)))
            let kind := and(shr(33, header), 0x3f)
            let width := sub(WIDE, mul(and(shr(39, header), 1), sub(WIDE, NARROW)))
            let step := add(3, mul(2, width))
            let start := add(position, HEADER)
            let end := add(start, mul(and(header, 0xffff), step))
            mstore(run, shr(40, header))
            mstore(add(run, 32), kind)
            mstore(add(run, 64), and(shr(32, header), 1))
            mstore(add(run, 96), and(shr(16, header), 0xffff))
            mstore(add(run, 128), start)
            mstore(add(run, 160), end)
            mstore(add(run, 192), width)
            mstore(add(run, 224), step)
            sound := iszero(or(or(eq(start, end), gt(end, lines.length)), gt(kind, lastKind)))
        }
        require(sound, MalformedLines());
        return true;
    }

    /// @notice The sums, and the number, of the run's lines that `account` is a party to.
    function sumFor(
        bytes calldata lines,
        Run memory run,
        uint256 account
    ) internal pure returns (int256 energy, int256 amount, int256 count) {
        bool isAnchor = run.anchor == account;
        unchecked {
            for (uint256 position = run.start; position < run.end; position += run.step) {
                uint256 word = _word(lines, position);
                if (!isAnchor && word >> 240 != account) continue;
                energy += _energy(word, run.width);
                amount += _amount(word, run.width);
                ++count;
            }
        }
    }

    /// @notice Adds each line's energy to its payer in `net`, and takes it from its payee.
    /// @return amount The sum of the lines that `account` is a party to, which saves a second pass.
    function addEnergies(
        bytes calldata lines,
        Run memory run,
        int256[] memory net,
        uint256 account
    ) internal pure returns (int256 amount) {
        int256 sign = run.anchorPays ? int256(-1) : int256(1);
        (uint256 width, bool isAnchor) = (run.width, run.anchor == account);
        int256 sum;
        unchecked {
            for (uint256 position = run.start; position < run.end; position += run.step) {
                uint256 word = _word(lines, position);
                int256 energy = sign * _energy(word, width);
                net[word >> 240] += energy;
                sum += energy;
                if (isAnchor || word >> 240 == account) amount += _amount(word, width);
            }
            net[run.anchor] -= sum;
        }
    }

    function entry(
        bytes calldata lines,
        Run memory run,
        uint256 position
    ) internal pure returns (uint256 payer, uint256 payee, int256 energy, int256 amount) {
        uint256 word = _word(lines, position);
        (payer, payee) = run.anchorPays ? (run.anchor, word >> 240) : (word >> 240, run.anchor);
        return (payer, payee, _energy(word, run.width), _amount(word, run.width));
    }

    /// @notice The hash of one transaction's lines, which cover the slots from `first` to `end`.
    function partHash(
        uint256 first,
        uint256 end,
        bytes calldata lines
    ) internal pure returns (bytes32) {
        return keccak256(abi.encode(first, end, _hash(lines)));
    }

    /// @notice Extends a hash of runs by one more.
    function chain(
        bytes calldata lines,
        Run memory run,
        bytes32 hash
    ) internal pure returns (bytes32 result) {
        (uint256 start, uint256 end) = (run.start, run.end);
        assembly ("memory-safe") {
            let free := mload(64)
            let size := add(sub(end, start), HEADER)
            mstore(free, hash)
            calldatacopy(add(free, 32), add(lines.offset, sub(start, HEADER)), size)
            result := keccak256(free, add(size, 32))
        }
    }

    function decode(bytes calldata lines) internal pure returns (Line[] memory result) {
        Run memory run;
        uint256 count;
        while (advance(lines, run)) count += (run.end - run.start) / run.step;

        result = new Line[](count);
        (run.end, count) = (0, 0);
        while (advance(lines, run)) {
            for (uint256 position = run.start; position < run.end; position += run.step) {
                (uint256 payer, uint256 payee, int256 energy, int256 amount) = entry(
                    lines,
                    run,
                    position
                );
                result[count++] = Line(
                    uint32(run.slot),
                    uint16(payer),
                    uint16(payee),
                    uint40(uint256(energy)),
                    int48(amount),
                    run.kind
                );
            }
        }
    }

    function _word(bytes calldata lines, uint256 position) private pure returns (uint256 word) {
        assembly ("memory-safe") {
            word := calldataload(add(lines.offset, position))
        }
    }

    function _energy(uint256 word, uint256 width) private pure returns (int256) {
        unchecked {
            return int256((word << 16) >> (256 - 8 * width));
        }
    }

    function _amount(uint256 word, uint256 width) private pure returns (int256) {
        unchecked {
            return int256(word << (16 + 8 * width)) >> (248 - 8 * width);
        }
    }

    /// @dev `keccak256` would keep its copy, and the price of memory grows with its square.
    function _hash(bytes calldata data) private pure returns (bytes32 result) {
        assembly ("memory-safe") {
            calldatacopy(mload(64), data.offset, data.length)
            result := keccak256(mload(64), data.length)
        }
    }
}
