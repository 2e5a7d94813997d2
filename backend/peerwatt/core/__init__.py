"""Units, slots, tariffs, readings and ledger lines: what every other layer speaks."""
