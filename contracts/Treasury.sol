// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/* solhint-disable immutable-vars-naming */

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {ReentrancyGuard} from "@openzeppelin/contracts/utils/ReentrancyGuard.sol";
import {Registry} from "./Registry.sol";
import {CARBON_FUND} from "./Types.sol";

/// @title The clearinghouse's money: balances, debts, the operator's reserve and the oracle's bond
/// @notice Amounts are millionths of a token. The tokens held always equal the sum of all balances,
/// the reserve and the bond. A balance may be negative: that is a debt, which the reserve backs.
/// Debts beyond the reserve delay what others have *earned*, never what they deposited.
abstract contract Treasury is ReentrancyGuard {
    using SafeCast for int256;
    using SafeCast for uint256;
    using SafeERC20 for IERC20Metadata;

    struct Account {
        int64 settled; // deposits and withdrawals, and the rounds that are released
        uint64 deposited; // the part of `settled` that is the account's own unspent deposit
        uint64 pendingDebit; // of rounds that can still be challenged
        uint64 pendingCredit;
    }

    /// @dev Sums over all accounts. A sweep changes them in memory and stores them once.
    struct Sums {
        int80 credit; // positive `settled`
        int80 deposited;
        int80 exposure; // what is owed, or will be if no pending credit arrives
    }

    // Leaves room, so that no deposit can make a later round overflow.
    int256 private constant MAX_BALANCE = 1 << 62;

    Registry public immutable registry;
    IERC20Metadata public immutable token;
    uint256 private immutable _tokenUnit;

    uint256 public reserve;
    uint256 public bond;

    Sums internal _sums;
    mapping(uint256 id => Account) private _accounts;

    event Deposited(uint256 indexed id, uint256 amount);
    event Withdrawn(uint256 indexed id, address to, uint256 amount);
    event CarbonFundSpent(address to, uint256 amount, string offset);
    event ReserveChanged(uint256 reserve);
    event BondChanged(uint256 bond);

    error BadAmount();
    error ExceedsWithdrawable(uint256 withdrawable);
    error NoOffsetReference();
    error NotAccountHolder();
    error NotOperator();
    error TokenShortfall();
    error UnknownParty();

    modifier onlyOperator() {
        require(msg.sender == registry.owner(), NotOperator());
        _;
    }

    constructor(Registry registry_, IERC20Metadata token_) {
        registry = registry_;
        token = token_;
        _tokenUnit = 10 ** token_.decimals();
    }

    /// @notice Pays into any account. A debt is paid off first.
    function deposit(uint256 id, uint256 amount) external nonReentrant {
        require(id < registry.accountCount(), UnknownParty());
        require(_accounts[id].settled + amount.toInt256() <= MAX_BALANCE, BadAmount());

        _payIn(id, amount);

        emit Deposited(id, amount);
        _collect(amount);
    }

    function withdraw(uint256 id, address to, uint256 amount) external nonReentrant {
        require(id != CARBON_FUND, NoOffsetReference());
        _withdraw(id, to, amount);
    }

    /// @notice The only way out of the carbon fund. `offset` names the offset that is bought.
    function spendCarbonFund(
        address to,
        uint256 amount,
        string calldata offset
    ) external nonReentrant {
        require(bytes(offset).length > 0, NoOffsetReference());
        emit CarbonFundSpent(to, amount, offset);
        _withdraw(CARBON_FUND, to, amount);
    }

    function fundReserve(uint256 amount) external nonReentrant {
        reserve += amount;
        emit ReserveChanged(reserve);
        _collect(amount);
    }

    function withdrawReserve(address to, uint256 amount) external onlyOperator nonReentrant {
        uint256 free = freeReserve();
        require(amount <= free, ExceedsWithdrawable(free));

        reserve -= amount;

        emit ReserveChanged(reserve);
        _send(to, amount);
    }

    function fundBond(uint256 amount) external nonReentrant {
        bond += amount;
        emit BondChanged(bond);
        _collect(amount);
    }

    function accountOf(uint256 id) external view returns (Account memory) {
        return _accounts[id];
    }

    /// @notice The balance with every posted round, released or not.
    function balanceOf(uint256 id) public view returns (int256) {
        Account memory account = _accounts[id];
        return account.settled + _signed(account.pendingCredit) - _signed(account.pendingDebit);
    }

    function debtOf(uint256 id) external view returns (uint256) {
        return _positive(-balanceOf(id));
    }

    /// @notice Pending debits count against it; pending credits do not count yet.
    /// @dev Say members have earned 100, and unpaid debts leave only 60 beside the deposits.
    /// Each can then take their deposit, and 60 % of their earnings. The share is worked out
    /// afresh after every withdrawal.
    function withdrawable(uint256 id) public view returns (uint256) {
        Account memory account = _accounts[id];
        uint256 free = _positive(account.settled - _signed(account.pendingDebit));
        uint256 own = Math.min(free, account.deposited);
        (uint256 earnings, uint256 cover) = _earningsAndCover();
        return cover >= earnings ? free : own + ((free - own) * cover) / earnings;
    }

    /// @notice The part of the reserve that backs no debt, present or pending.
    function freeReserve() public view returns (uint256) {
        (uint256 earnings, uint256 cover) = _earningsAndCover();
        return
            Math.min(
                _positive(reserve.toInt256() - _sums.exposure),
                Math.saturatingSub(cover, earnings)
            );
    }

    /// @dev Replaces what a round has pending for an account. Costs are positive. Here and in
    /// `_move` every operand fits in 80 bits, so only what is stored needs a check.
    function _repost(Sums memory sums, uint256 id, int256 oldCost, int256 newCost) internal {
        Account storage account = _accounts[id];
        (int256 settled, uint256 oldDebit, uint256 credit) = (
            account.settled,
            account.pendingDebit,
            account.pendingCredit
        );
        unchecked {
            uint256 debit = oldDebit + _positive(newCost) - _positive(oldCost);
            credit = credit + _positive(-newCost) - _positive(-oldCost);
            sums.exposure += _growth(_signed(oldDebit) - settled, _signed(debit) - settled);
            (account.pendingDebit, account.pendingCredit) = (debit.toUint64(), credit.toUint64());
        }
    }

    /// @dev Makes a pending cost final.
    function _release(Sums memory sums, uint256 id, int256 cost) internal {
        _move(sums, id, 0, cost);
    }

    /// @dev Counts as a deposit, since the bond is backed by tokens.
    function _payFromBond(uint256 id, uint256 most) internal returns (uint256 amount) {
        amount = Math.min(bond, most);
        bond -= amount;
        _payIn(id, amount);
        emit BondChanged(bond);
    }

    function _send(address to, uint256 amount) internal {
        token.safeTransfer(to, _toTokens(amount));
    }

    function _withdraw(uint256 id, address to, uint256 amount) private {
        require(msg.sender == registry.accountOf(id), NotAccountHolder());
        uint256 most = withdrawable(id);
        require(amount <= most, ExceedsWithdrawable(most));

        Sums memory sums = _sums;
        _move(sums, id, -_signed(amount), 0);
        _sums = sums;

        emit Withdrawn(id, to, amount);
        _send(to, amount);
    }

    function _payIn(uint256 id, uint256 amount) private {
        Sums memory sums = _sums;
        _move(sums, id, amount.toInt256(), 0);
        _sums = sums;
    }

    /// @dev Changes `settled` by tokens that come or go, or by a pending cost that becomes final.
    /// `deposited` stays between zero and it.
    function _move(Sums memory sums, uint256 id, int256 paidIn, int256 cost) private {
        Account storage account = _accounts[id];
        (int256 before, uint256 ownBefore) = (account.settled, account.deposited);
        (uint256 debitBefore, uint256 credit) = (account.pendingDebit, account.pendingCredit);
        unchecked {
            int256 settled = before + paidIn - cost;
            uint256 own = Math.min(_positive(_signed(ownBefore) + paidIn), _positive(settled));
            uint256 debit = debitBefore - _positive(cost);

            sums.credit += _growth(before, settled);
            sums.deposited += int80(_signed(own - ownBefore));
            sums.exposure += _growth(_signed(debitBefore) - before, _signed(debit) - settled);
            _accounts[id] = Account(
                settled.toInt64(),
                uint64(own),
                uint64(debit),
                uint64(credit - _positive(-cost))
            );
        }
    }

    function _collect(uint256 amount) private {
        uint256 tokens = _toTokens(amount);
        uint256 before = token.balanceOf(address(this));
        token.safeTransferFrom(msg.sender, address(this), tokens);
        require(token.balanceOf(address(this)) >= before + tokens, TokenShortfall());
    }

    /// @dev What accounts hold beyond their deposits, and the tokens that are there to pay it.
    function _earningsAndCover() private view returns (uint256 earnings, uint256 cover) {
        uint256 held = Math.mulDiv(token.balanceOf(address(this)), 1e6, _tokenUnit);
        return (
            _positive(_sums.credit - _sums.deposited),
            Math.saturatingSub(held, bond + _positive(_sums.deposited))
        );
    }

    /// @dev A token with under six decimals can move only whole multiples of its smallest unit.
    function _toTokens(uint256 amount) private view returns (uint256) {
        require(amount > 0 && (amount * _tokenUnit) % 1e6 == 0, BadAmount());
        return (amount * _tokenUnit) / 1e6;
    }

    /// @dev The change in the positive part of a value, which fits in 66 bits.
    function _growth(int256 before, int256 later) private pure returns (int80) {
        unchecked {
            return int80(int256(_positive(later) - _positive(before)));
        }
    }

    /// @dev The value, or zero if it is negative. A mask is cheaper than a branch.
    function _positive(int256 value) private pure returns (uint256) {
        return uint256(value & ~(value >> 255));
    }

    /// @dev For values that are known to be small.
    function _signed(uint256 value) private pure returns (int256) {
        return int256(value);
    }
}
