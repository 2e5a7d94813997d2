// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable immutable-vars-naming */

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {Bitmap, Bitmaps} from "./libraries/Bitmaps.sol";
import {Envelope, Header, Messages} from "./libraries/Messages.sol";
import {Registry} from "./Registry.sol";

/// @title Decides whether a signed message binds the oracle
/// @notice It does if it is authentic, the oracle has acknowledged it in time, and it has not been
/// superseded. The oracle proves a supersession here before it bills by the newer message.
abstract contract Notary {
    using Bitmaps for Bitmap;
    using Messages for Envelope;
    using Messages for Header;

    /// @notice The signer's signature, and the oracle's receipt for the message.
    struct Proof {
        bytes signature;
        uint64 receivedAt; // microseconds
        bytes receipt; // may be empty for a message that has superseded another
    }

    uint256 private constant MAX_MESSAGE_SLOTS = 300;

    Registry public immutable registry;
    address public immutable clearinghouse;
    /// @notice How long the oracle has to act on a message that came after a revision's cutoff.
    uint256 public immutable correctionTime;
    /// @notice How long the receipts of a replaced oracle key stay good.
    uint256 public immutable receiptGrace;

    /// @notice When the oracle cited a message in `supersede`. That is as good as a receipt.
    mapping(bytes32 digest => uint256 time) public citedAt;
    mapping(bytes32 digest => Bitmap slots) private _superseded;

    event Superseded(bytes32 indexed digest, bytes32 indexed newerDigest);

    error BadReceipt();
    error BadSignature();
    error MessageSuperseded();
    error MessageTooLong();
    error NotNewer();
    error NotOracle();
    error NotYetDue();
    error SlotNotCovered();

    constructor(Registry registry_, uint256 challengeWindow) {
        registry = registry_;
        clearinghouse = msg.sender;
        correctionTime = challengeWindow / 4;
        receiptGrace = challengeWindow * 2;
    }

    /// @notice Records that `older` proves nothing for the slots that `newer` covers.
    function supersede(
        Envelope calldata older,
        Envelope calldata newer,
        bytes calldata signature
    ) external {
        require(msg.sender == registry.oracle(), NotOracle());
        Header calldata header = newer.header;
        require(
            older.typeHash == newer.typeHash && older.header.member == header.member,
            NotNewer()
        );
        require(older.header.version < header.version, NotNewer());
        require(header.slotCount <= MAX_MESSAGE_SLOTS, MessageTooLong());
        bytes32 newerDigest = _authenticate(newer, signature);
        bytes32 digest = _digest(older.structHash());

        if (citedAt[newerDigest] == 0) citedAt[newerDigest] = block.timestamp;
        _superseded[digest].add(header.firstSlot, header.endSlot());

        emit Superseded(digest, newerDigest);
    }

    /// @notice The EIP-712 domain of all messages. Its verifying contract is the clearinghouse.
    function domainSeparator() public view returns (bytes32) {
        return
            keccak256(
                abi.encode(
                    keccak256(
                        "EIP712Domain(string name,string version,uint256 chainId,"
                        "address verifyingContract)"
                    ),
                    keccak256("peerwatt"),
                    keccak256("1"),
                    block.chainid,
                    clearinghouse
                )
            );
    }

    /// @dev Reverts unless `message` binds a revision with this cutoff in this slot.
    function _checkBinding(
        Envelope memory message,
        Proof calldata proof,
        uint256 slot,
        uint256 cutoff
    ) internal view {
        require(message.header.covers(slot), SlotNotCovered());
        bytes32 digest = _authenticate(message, proof.signature);
        require(!_superseded[digest].has(slot), MessageSuperseded());

        bool cited = proof.receipt.length == 0 && citedAt[digest] != 0;
        if (!cited) _checkReceipt(digest, proof);
        // A citation has only whole seconds, so it is counted from the end of its second.
        uint256 receivedAt = cited ? (citedAt[digest] + 1) * 1e6 : proof.receivedAt;
        require(
            receivedAt <= cutoff || block.timestamp >= receivedAt / 1e6 + correctionTime,
            NotYetDue()
        );
    }

    function _checkReceipt(bytes32 digest, Proof calldata proof) private view {
        bytes32 receipt = _digest(
            keccak256(abi.encode(Messages.RECEIPT, digest, proof.receivedAt))
        );
        uint256 retiredAt = registry.retiredAt(registry.ORACLE(), _signer(receipt, proof.receipt));
        require(retiredAt != 0 && block.timestamp < retiredAt + receiptGrace, BadReceipt());
    }

    /// @dev Meters and the metering agent sign readings. A replaced key speaks for earlier slots.
    function _authenticate(
        Envelope memory message,
        bytes calldata signature
    ) private view returns (bytes32 digest) {
        digest = _digest(message.structHash());
        address signer = _signer(digest, signature);
        uint256 member = message.header.member;
        if (message.typeHash == Messages.READINGS) {
            uint256 start = registry.slotStart(message.header.firstSlot);
            require(
                start < registry.retiredAt(member, signer) ||
                    start < registry.retiredAt(registry.METERING_AGENT(), signer),
                BadSignature()
            );
        } else {
            require(signer == registry.accountOf(member), BadSignature());
        }
    }

    function _digest(bytes32 structHash) private view returns (bytes32) {
        return MessageHashUtils.toTypedDataHash(domainSeparator(), structHash);
    }

    /// @dev Zero, which holds no role, if the signature is malformed.
    function _signer(
        bytes32 digest,
        bytes calldata signature
    ) private pure returns (address signer) {
        (signer, , ) = ECDSA.tryRecover(digest, signature);
    }
}
