"""Keys that development tools publish, and which anyone can therefore use."""

from functools import cache

from peerwatt.chain.keys import Key

_PUBLIC_MNEMONICS = (
    "test " * 11 + "junk",  # Anvil, Hardhat and ape
    "myth like bonus scare over problem client lizard pioneer submit female collect",  # Ganache
    "candy maple cake sugar pudding cream honey rich smooth crumble sweet treat",  # Truffle
)
_ACCOUNTS_EACH = 20


@cache
def _public_addresses() -> frozenset[str]:
    from eth_account.hdaccount import key_from_seed, seed_from_mnemonic

    seeds = [seed_from_mnemonic(words, "") for words in _PUBLIC_MNEMONICS]
    paths = [f"m/44'/60'/0'/0/{i}" for i in range(_ACCOUNTS_EACH)]
    secrets = [key_from_seed(seed, path) for seed in seeds for path in paths]
    secrets += [number.to_bytes(32) for number in range(1, _ACCOUNTS_EACH + 1)]
    return frozenset(Key(secret).address for secret in secrets)


def is_well_known(address: str) -> bool:
    return address in _public_addresses()
