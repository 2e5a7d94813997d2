// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

// Energy (kWh), money and prices (per kWh) are integers in millionths. Time is a slot number.
int256 constant MICRO = 1e6;
// How far, in millionths, an amount may lie from energy times price.
int256 constant ROUNDING_BOUND = 2;

// Accounts. Members follow the three system accounts.
uint256 constant CARBON_FUND = 0;
uint256 constant NETWORK = 1;
uint256 constant GRID = 2;
uint256 constant FIRST_MEMBER = 3;

// Bits of `Terms.rules`.
uint8 constant CLEARS_AHEAD = 1; // a plan comes first, and delivery may not change its trades
uint8 constant FIXED_PEER_PRICE = 2; // peers trade at the published local price
uint8 constant SDR_PRICES = 4; // the supply-demand ratio sets each member's price
uint8 constant CONSUMERS_ONLY = 8; // with SDR_PRICES: prosumers buy from the grid
uint8 constant SIGNED_ORDERS = 16; // peer trades stay within each member's orders
uint8 constant PAYMENT_CAP = 32; // the plan costs no member more than their cap
uint8 constant ENERGY_CAP = 64; // no member trades more in a slot than their cap

/// @notice What a ledger line pays for. Energy goes from the payee to the payer.
enum Kind {
    Peer,
    Grid,
    Hub,
    HubGrid,
    LocalFee,
    GridFee,
    CarbonTax,
    Payment,
    Reward,
    Compensation
}

struct Line {
    uint32 slot;
    uint16 payer;
    uint16 payee;
    uint40 energy;
    int48 amount;
    Kind kind;
}

/// @notice What the operator publishes for a round.
struct Terms {
    uint16 slotCount;
    uint8 rules;
    uint16 kinds; // bit k allows lines of Kind k
    uint40 carbonTax;
    uint40 localFee;
    uint40 gridFee;
    bytes32 pricesHash;
}

enum Phase {
    Unsettled,
    Posting, // the totals are being written to the accounts
    Pending, // open to challenge
    Held, // a challenge was upheld
    Releasing,
    Released
}

/// @notice A round's revision in force. Totals are hashes of the vectors that `Totals` describes.
struct Round {
    Phase phase;
    bool delivered; // false for a plan
    bool planLocked;
    uint16 cursor; // the next account to post or release
    uint24 opened; // revisions begun, finished or not
    uint24 revision;
    uint24 releasedRevision;
    uint40 since; // when the challenge window, or the hold, began
    uint64 cutoff; // inputs received up to this time, in microseconds, are included
    bytes32 partsHash;
    bytes32 postedTotals;
    bytes32 releasedTotals;
    bytes32 nextTotals;
    bytes32 planTotals;
    bytes32 planHash;
}
