// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/// @notice How every signed message begins. For its slots, it replaces lower versions.
struct Header {
    uint32 member;
    uint32 firstSlot;
    uint32 slotCount;
    uint32 version;
}

/// @notice Any signed message, with the fields after the header in their EIP-712 encoding.
struct Envelope {
    bytes32 typeHash;
    Header header;
    bytes body;
}

struct Readings {
    Header header;
    uint64[] imports;
    uint64[] exports;
    bool estimated;
}

// The order of the fields is that of the signed type.
// solhint-disable-next-line gas-struct-packing
struct Order {
    uint32 slot;
    string side;
    uint64 energy;
    int64 price;
}

/// @notice All of a member's orders for the header's slots.
struct Orders {
    Header header;
    Order[] orders;
}

struct Forecast {
    Header header;
    int64 paymentCap;
    uint64 energyCap;
    bytes32 profileHash; // the profile itself stays private
}

/// @notice The EIP-712 encoding of what meters, members and the oracle sign.
library Messages {
    bytes32 internal constant READINGS = keccak256(
        "Readings(uint32 member,uint32 firstSlot,uint32 slotCount,uint32 version,"
        "uint64[] imports,uint64[] exports,bool estimated)"
    );
    bytes32 internal constant ORDERS = keccak256(
        "Orders(uint32 member,uint32 firstSlot,uint32 slotCount,uint32 version,Order[] orders)"
        "Order(uint32 slot,string side,uint64 energy,int64 price)"
    );
    bytes32 internal constant FORECAST = keccak256(
        "Forecast(uint32 member,uint32 firstSlot,uint32 slotCount,uint32 version,"
        "int64 paymentCap,uint64 energyCap,string profile)"
    );
    bytes32 internal constant RECEIPT = keccak256("Receipt(bytes32 digest,uint64 receivedAt)");
    bytes32 private constant ORDER = keccak256(
        "Order(uint32 slot,string side,uint64 energy,int64 price)"
    );

    function seal(Readings calldata message) internal pure returns (Envelope memory) {
        bytes32 imports = keccak256(abi.encodePacked(message.imports));
        bytes32 exports = keccak256(abi.encodePacked(message.exports));
        return Envelope(READINGS, message.header, abi.encode(imports, exports, message.estimated));
    }

    function seal(Orders calldata message) internal pure returns (Envelope memory) {
        bytes32[] memory hashes = new bytes32[](message.orders.length);
        for (uint256 i; i < hashes.length; ++i) {
            Order calldata order = message.orders[i];
            hashes[i] = keccak256(
                abi.encode(
                    ORDER,
                    order.slot,
                    keccak256(bytes(order.side)),
                    order.energy,
                    order.price
                )
            );
        }
        return Envelope(ORDERS, message.header, abi.encode(keccak256(abi.encodePacked(hashes))));
    }

    function seal(Forecast calldata message) internal pure returns (Envelope memory) {
        bytes memory body = abi.encode(message.paymentCap, message.energyCap, message.profileHash);
        return Envelope(FORECAST, message.header, body);
    }

    function structHash(Envelope memory message) internal pure returns (bytes32) {
        return keccak256(bytes.concat(abi.encode(message.typeHash, message.header), message.body));
    }

    function covers(Header memory header, uint256 slot) internal pure returns (bool) {
        return header.firstSlot <= slot && slot < endSlot(header);
    }

    function endSlot(Header memory header) internal pure returns (uint256) {
        return uint256(header.firstSlot) + header.slotCount;
    }
}
