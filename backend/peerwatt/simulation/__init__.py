"""Simulated meters and members, which use only the public HTTP API, and the demo."""
