// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Multicall} from "@openzeppelin/contracts/utils/Multicall.sol";
import {IClearinghouse} from "./IClearinghouse.sol";
import {Forecast, Messages, Orders, Readings} from "./libraries/Messages.sol";
import {OrderLimits} from "./libraries/OrderLimits.sol";
import {Position, Positions} from "./libraries/Positions.sol";
import {Prices} from "./libraries/Prices.sol";
import {Runs} from "./libraries/Runs.sol";
import {SdrRule} from "./libraries/SdrRule.sol";
import {Standings} from "./libraries/Standings.sol";
import {Totals} from "./libraries/Totals.sol";
import {Notary} from "./Notary.sol";
import {Registry} from "./Registry.sol";
import {
    CLEARS_AHEAD,
    CONSUMERS_ONLY,
    ENERGY_CAP,
    MICRO,
    PAYMENT_CAP,
    ROUNDING_BOUND,
    Round,
    SDR_PRICES,
    SIGNED_ORDERS,
    Terms
} from "./Types.sol";

/// @title Decides challenges, with no referee
/// @notice A challenge that is upheld holds the round's money and rewards the member whom it
/// concerns, whoever sent it. Any other reverts, and so changes nothing.
contract Arbiter is Notary, Multicall {
    using Standings for uint64;

    /// @notice The part of a revision that holds a slot, as its `LinesAppended` event gave it.
    struct Exhibit {
        uint32 round;
        uint32 slot;
        uint32 firstSlot;
        uint32 endSlot;
        bytes lines;
        bytes32[] parts; // the hash of each part of the revision, in order
    }

    enum Ground {
        Energy,
        Price,
        Order,
        PaymentCap,
        EnergyCap
    }

    event ChallengeUpheld(uint32 indexed round, uint256 indexed member, uint32 slot, Ground ground);

    error BillIsRight();
    error NotAMember();
    error NotTheCommittedLines();
    error RuleDoesNotApply();

    constructor(Registry registry_, uint256 challengeWindow) Notary(registry_, challengeWindow) {}

    /// @notice The member was billed for other energy than their meter signed.
    function challengeEnergy(
        Exhibit calldata exhibit,
        Readings calldata readings,
        Proof calldata proof
    ) external {
        uint256 member = readings.header.member;
        (Round memory state, Terms memory terms) = _examine(exhibit);
        require(state.delivered, RuleDoesNotApply());
        require(registry.standingOf(member).meets(exhibit.slot, exhibit.slot + 1), NotAMember());
        _checkBinding(Messages.seal(readings), proof, exhibit.slot, state.cutoff);

        uint256 index = exhibit.slot - readings.header.firstSlot;
        int256 metered =
            int256(uint256(readings.imports[index])) - int256(uint256(readings.exports[index]));
        Position memory billed = Positions.ofMember(exhibit.lines, exhibit.slot, member);
        bool wrong =
            billed.taken.energy - billed.given.energy != metered ||
                _isPadded(billed, metered, terms.rules);

        _decide(wrong, exhibit.round, member, exhibit.slot, Ground.Energy);
    }

    /// @notice The member paid or got another price than the SDR rule gives for the billed energy.
    function challengePrice(
        Exhibit calldata exhibit,
        uint256 member,
        bytes calldata prices
    ) external {
        (, Terms memory terms) = _examine(exhibit);
        require(terms.rules & SDR_PRICES != 0, RuleDoesNotApply());
        require(
            registry.standingOf(member).meets(exhibit.round, exhibit.round + terms.slotCount),
            NotAMember()
        );
        Prices.check(prices, terms.pricesHash);

        (int256 buy, int256 sell, ) = Prices.ofSlot(prices, exhibit.slot - exhibit.round);
        (int256[] memory net, int256 cost) = Positions.netEnergies(
            exhibit.lines,
            exhibit.slot,
            registry.accountCount(),
            member
        );
        uint256[] memory mayBuy;
        if (terms.rules & CONSUMERS_ONLY != 0) mayBuy = registry.consumers();
        int256 price = SdrRule.priceFor(member, net, mayBuy, buy, sell);
        int256 excess = cost * MICRO - (net[member] * price) / SdrRule.PRECISION;
        bool wrong = SignedMath.abs(excess) > uint256(ROUNDING_BOUND * MICRO);

        _decide(wrong, exhibit.round, member, exhibit.slot, Ground.Price);
    }

    /// @notice The member's peer trades go past the quantity or the limit price of their orders.
    function challengeOrder(
        Exhibit calldata exhibit,
        Orders calldata orders,
        Proof calldata proof
    ) external {
        uint256 member = orders.header.member;
        (Round memory state, Terms memory terms) = _examine(exhibit);
        require(terms.rules & SIGNED_ORDERS != 0, RuleDoesNotApply());
        _checkBinding(Messages.seal(orders), proof, exhibit.slot, state.cutoff);

        int256 tax =
            registry.standingOf(member).isFossil() ? int256(uint256(terms.carbonTax)) : int256(0);
        Position memory billed = Positions.ofMember(exhibit.lines, exhibit.slot, member);
        bool wrong =
            OrderLimits.exceeded(orders.orders, exhibit.slot, false, billed.taken, 0) ||
                OrderLimits.exceeded(orders.orders, exhibit.slot, true, billed.given, tax);

        _decide(wrong, exhibit.round, member, exhibit.slot, Ground.Order);
    }

    /// @notice The plan costs the member more than the cap that they signed.
    /// @param planTotals The totals in the plan's `RoundClosed` event.
    function challengePaymentCap(
        bytes calldata planTotals,
        Forecast calldata forecast,
        Proof calldata proof
    ) external {
        (uint256 member, uint32 round) = (forecast.header.member, forecast.header.firstSlot);
        Round memory state = IClearinghouse(clearinghouse).roundOf(round);
        require(
            IClearinghouse(clearinghouse).termsOf(round).rules & PAYMENT_CAP != 0,
            RuleDoesNotApply()
        );
        Totals.check(planTotals, state.planTotals);
        _checkBinding(Messages.seal(forecast), proof, round, state.cutoff);

        // A member with no lines is owed nothing, whatever their cap.
        bool wrong =
            Totals.hasLines(planTotals, member) &&
                Totals.costOf(planTotals, member) > forecast.paymentCap;

        _decide(wrong, round, member, round, Ground.PaymentCap);
    }

    /// @notice The plan has the member buy or sell more in a slot than the cap that they signed.
    /// @dev Else a plan could sell what they do not have, and leave them to buy it from the grid.
    function challengeEnergyCap(
        Exhibit calldata exhibit,
        Forecast calldata forecast,
        Proof calldata proof
    ) external {
        uint256 member = forecast.header.member;
        (Round memory state, Terms memory terms) = _examine(exhibit);
        require(terms.rules & ENERGY_CAP != 0, RuleDoesNotApply());
        _checkBinding(Messages.seal(forecast), proof, exhibit.slot, state.cutoff);

        Position memory billed = Positions.ofMember(exhibit.lines, exhibit.slot, member);
        int256 most = SignedMath.max(billed.taken.peerEnergy, billed.given.peerEnergy);
        bool wrong = uint256(most) > forecast.energyCap;

        _decide(wrong, exhibit.round, member, exhibit.slot, Ground.EnergyCap);
    }

    /// @notice What sellers get and buyers pay under the SDR rule, in millionths times 10**18.
    function sdrPrices(
        uint64 supply,
        uint64 demand,
        int40 buy,
        int40 sell
    ) external pure returns (int256 sellers, int256 buyers) {
        return SdrRule.prices(int256(uint256(supply)), int256(uint256(demand)), buy, sell);
    }

    function _decide(bool wrong, uint32 round, uint256 member, uint32 slot, Ground ground) private {
        require(wrong, BillIsRight());
        emit ChallengeUpheld(round, member, slot, ground);
        IClearinghouse(clearinghouse).uphold(round, member);
    }

    /// @dev Reverts unless the exhibit holds all lines of its slot in the revision in force.
    function _examine(
        Exhibit calldata exhibit
    ) private view returns (Round memory state, Terms memory terms) {
        state = IClearinghouse(clearinghouse).roundOf(exhibit.round);
        terms = IClearinghouse(clearinghouse).termsOf(exhibit.round);
        bytes32 part = Runs.partHash(exhibit.firstSlot, exhibit.endSlot, exhibit.lines);
        bytes32 chain;
        bool found;
        for (uint256 i; i < exhibit.parts.length; ++i) {
            chain = keccak256(abi.encode(chain, exhibit.parts[i]));
            found = found || exhibit.parts[i] == part;
        }
        require(found && chain == state.partsHash, NotTheCommittedLines());
        require(
            exhibit.firstSlot <= exhibit.slot && exhibit.slot < exhibit.endSlot,
            NotTheCommittedLines()
        );
    }

    /// @dev Lines that cancel in energy but not in money: buying and selling the same kWh, or fees
    /// on energy that never flowed. Only a plan may buy and sell, or a hub, whose cost SDR fixes.
    function _isPadded(
        Position memory billed,
        int256 metered,
        uint8 rules
    ) private pure returns (bool) {
        if (billed.taken.gridEnergy > 0 && billed.given.gridEnergy > 0) return true;
        if (rules & CLEARS_AHEAD != 0)
            return billed.feeEnergy > billed.taken.energy + billed.given.energy;
        if (uint256(billed.feeEnergy) > SignedMath.abs(metered)) return true;
        return rules & SDR_PRICES == 0 && billed.taken.energy > 0 && billed.given.energy > 0;
    }
}
