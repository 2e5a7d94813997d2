"""Mechanisms compared on the same readings."""
