"""Readers for the files that users bring, and simulated households."""
