"""The mechanisms. Arrays in, ledger lines out: no chain, database, clock or file."""
