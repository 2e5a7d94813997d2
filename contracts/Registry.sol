// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable immutable-vars-naming */

import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Multicall} from "@openzeppelin/contracts/utils/Multicall.sol";
import {Nonces} from "@openzeppelin/contracts/utils/Nonces.sol";
import {Bitmap, Bitmaps} from "./libraries/Bitmaps.sol";
import {Standings} from "./libraries/Standings.sol";
import {FIRST_MEMBER} from "./Types.sol";

/// @title Who is in the community, and which keys speak for them
/// @notice The owner is the operator. No name, address or meter number is kept here.
contract Registry is Ownable2Step, EIP712, Nonces, Multicall {
    using Bitmaps for Bitmap;
    using Standings for uint64;

    /// @notice What a member consents to.
    struct Membership {
        address account;
        address meterKey;
        uint8 role; // 0 consumer, 1 prosumer
        uint8 source; // 0 renewable, 1 fossil
        uint32 joined;
        bytes32 identity; // a salted commitment, which the operator can open
    }

    struct Party {
        address account;
        address meterKey;
        bytes32 identity;
    }

    uint256 public constant VERSION = 1;
    uint256 public constant NOTICE = 3 days;
    /// @notice Counts those who have left. With more, a round could not close under the gas cap.
    uint256 public constant MAX_MEMBERS = 10_000;
    /// @notice Holders of keys in `retiredAt`, beside the member ids.
    uint256 public constant ORACLE = 1 << 16;
    uint256 public constant METERING_AGENT = ORACLE + 1;

    uint256 private constant IN_USE = type(uint64).max;
    bytes32 private constant MEMBERSHIP_TYPE = keccak256(
        "Membership(address account,address meterKey,uint8 role,uint8 source,uint32 joined,"
        "bytes32 identity,uint256 nonce)"
    );
    bytes32 private constant METER_KEY_TYPE = keccak256(
        "MeterKey(uint32 member,address meterKey,uint256 nonce)"
    );

    /// @notice Slot n starts at `n * slotSeconds + slotOffset`, in Unix time.
    uint256 public immutable slotSeconds;
    uint256 public immutable slotOffset;

    address public oracle;
    address public meteringAgent;
    /// @notice An account's latest membership, or zero.
    mapping(address account => uint256 id) public idOf;
    /// @notice When a key was replaced: zero if the holder never had it, 2**64 - 1 while in use.
    mapping(uint256 holder => mapping(address key => uint256 time)) public retiredAt;
    /// @notice The block in which a membership was ended, or zero.
    mapping(uint256 id => uint256 number) public endedInBlock;

    Party[] private _parties;
    uint64[] private _standings;
    // These repeat two bits of the standings, which cost 64 times as much to read in full.
    Bitmap private _consumers;
    Bitmap private _fossil;

    event CommunityCreated(uint256 slotSeconds, uint256 slotOffset, string zone);
    event MemberRegistered(
        uint256 indexed id,
        address indexed account,
        address meterKey,
        uint8 role,
        uint8 source,
        uint32 joined,
        bytes32 identity
    );
    event MemberLeft(uint256 indexed id, uint32 slot);
    event KeyChanged(uint256 indexed holder, address key);
    event SystemAccountMoved(uint256 indexed id, address account);

    error AlreadyLeft();
    error AlreadyMember();
    error BadCalendar();
    error BadLeavingSlot();
    error BadMembership();
    error NoConsent();
    error NotAllowed();
    error RegistryFull();
    error UnknownMember();
    error ZeroAddress();

    /// @dev The operator holds the system accounts until they hand them over.
    constructor(
        address oracle_,
        address meteringAgent_,
        uint256 slotSeconds_,
        uint256 slotOffset_,
        string memory zone
    ) Ownable(msg.sender) EIP712("peerwatt registry", "1") {
        require(
            slotSeconds_ >= 5 minutes && slotSeconds_ <= 1 hours && slotOffset_ < slotSeconds_,
            BadCalendar()
        );
        slotSeconds = slotSeconds_;
        slotOffset = slotOffset_;
        emit CommunityCreated(slotSeconds_, slotOffset_, zone);
        for (uint256 id; id < FIRST_MEMBER; ++id) {
            _parties.push(Party(msg.sender, address(0), 0));
            _standings.push(Standings.pack(0, Standings.NEVER, 0, 0));
        }
        setOracle(oracle_);
        setMeteringAgent(meteringAgent_);
    }

    /// @notice Admits a member, who has signed `membership` with their account.
    function register(
        Membership calldata membership,
        bytes calldata consent
    ) external onlyOwner returns (uint256 id) {
        address account = membership.account;
        id = _parties.length;
        require(id < FIRST_MEMBER + MAX_MEMBERS, RegistryFull());
        require(
            membership.role < 2 && membership.source < 2 && membership.joined < Standings.NEVER,
            BadMembership()
        );
        require(
            idOf[account] == 0 || _standings[idOf[account]].left() <= membership.joined,
            AlreadyMember()
        );
        _checkConsent(
            account,
            abi.encode(MEMBERSHIP_TYPE, membership, _useNonce(account)),
            consent
        );

        idOf[account] = id;
        _parties.push(Party(account, membership.meterKey, membership.identity));
        _standings.push(
            Standings.pack(membership.joined, Standings.NEVER, membership.role, membership.source)
        );
        if (membership.role == 0) _consumers.add(id, id + 1);
        if (membership.source == 1) _fossil.add(id, id + 1);

        emit MemberRegistered(
            id,
            account,
            membership.meterKey,
            membership.role,
            membership.source,
            membership.joined,
            membership.identity
        );
        _replaceKey(id, address(0), membership.meterKey);
    }

    /// @notice Takes both the operator and the member, since either alone could forge readings.
    function changeMeterKey(
        uint256 id,
        address meterKey,
        bytes calldata consent
    ) external onlyOwner {
        Party storage party = _member(id);
        _checkConsent(
            party.account,
            abi.encode(METER_KEY_TYPE, id, meterKey, _useNonce(party.account)),
            consent
        );

        _replaceKey(id, party.meterKey, meterKey);
        party.meterKey = meterKey;
    }

    /// @notice Ends a membership before `slot`. The balance stays the member's.
    /// @dev A member must give notice, or could walk away from energy used or sold ahead.
    function endMembership(uint256 id, uint32 slot) external {
        bool byOperator = msg.sender == owner();
        require(msg.sender == _member(id).account || byOperator, NotAllowed());
        uint64 standing = _standings[id];
        require(standing.left() == Standings.NEVER, AlreadyLeft());
        require(slot >= standing.joined() && slot < Standings.NEVER, BadLeavingSlot());
        require(byOperator || slotStart(slot) >= block.timestamp + NOTICE, BadLeavingSlot());

        _standings[id] = Standings.pack(
            standing.joined(),
            slot,
            standing.role(),
            standing.source()
        );
        endedInBlock[id] = block.number;

        emit MemberLeft(id, slot);
    }

    /// @notice Hands the carbon fund, network or grid account to another address.
    function moveSystemAccount(uint256 id, address account) external {
        require(id < FIRST_MEMBER && msg.sender == _parties[id].account, NotAllowed());
        require(account != address(0), ZeroAddress());

        _parties[id].account = account;

        emit SystemAccountMoved(id, account);
    }

    function setOracle(address key) public onlyOwner {
        _replaceKey(ORACLE, oracle, key);
        oracle = key;
    }

    function setMeteringAgent(address key) public onlyOwner {
        _replaceKey(METERING_AGENT, meteringAgent, key);
        meteringAgent = key;
    }

    /// @notice The number of accounts: the system accounts and every member there has been.
    function accountCount() external view returns (uint256) {
        return _parties.length;
    }

    function accountOf(uint256 id) external view returns (address) {
        require(id < _parties.length, UnknownMember());
        return _parties[id].account;
    }

    function memberOf(
        uint256 id
    ) external view returns (Membership memory membership, uint32 left) {
        Party storage party = _member(id);
        uint64 standing = _standings[id];
        return (
            Membership(
                party.account,
                party.meterKey,
                standing.role(),
                standing.source(),
                standing.joined(),
                party.identity
            ),
            standing.left()
        );
    }

    /// @notice Who is no member in any slot from `first` up to `end`, as bit `id % 256` of word
    /// `id / 256`.
    function absentees(uint256 first, uint256 end) external view returns (uint256[] memory words) {
        uint64[] memory all = _standings;
        words = new uint256[](Math.ceilDiv(all.length, 256));
        for (uint256 id; id < all.length; ++id) {
            if (!all[id].meets(first, end)) words[id >> 8] |= 1 << (id & 255);
        }
    }

    /// @notice The members whose role is consumer, in the same form.
    function consumers() external view returns (uint256[] memory) {
        return _consumers.copy(_parties.length);
    }

    /// @notice The members whose source is fossil, in the same form.
    function fossilSellers() external view returns (uint256[] memory) {
        return _fossil.copy(_parties.length);
    }

    function standingOf(uint256 id) external view returns (uint64) {
        _member(id);
        return _standings[id];
    }

    function slotStart(uint256 slot) public view returns (uint256) {
        return slot * slotSeconds + slotOffset;
    }

    function _replaceKey(uint256 holder, address old, address key) private {
        require(key != address(0), ZeroAddress());
        if (old != address(0)) retiredAt[holder][old] = block.timestamp;
        retiredAt[holder][key] = IN_USE;
        emit KeyChanged(holder, key);
    }

    function _member(uint256 id) private view returns (Party storage) {
        require(id >= FIRST_MEMBER && id < _parties.length, UnknownMember());
        return _parties[id];
    }

    function _checkConsent(
        address account,
        bytes memory message,
        bytes calldata signature
    ) private view {
        (address signer, ECDSA.RecoverError failure, ) = ECDSA.tryRecover(
            _hashTypedDataV4(keccak256(message)),
            signature
        );
        require(failure == ECDSA.RecoverError.NoError && signer == account, NoConsent());
    }
}
