"""A local energy market with verified settlement."""

__version__ = "0.1.0"
