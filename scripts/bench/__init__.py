"""Benchmarks: peerwatt beside each baseline, in one run."""
