"""Benchmarks, build tools and examples. None of it ships in the package."""
