"""Checks the chain against the signed inputs, trusting neither the oracle nor its files."""
