"""The devnet, the contracts' client, signed messages and packed lines."""
