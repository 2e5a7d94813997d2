"""How each mechanism takes part in a round. A new one needs a subclass, and a line below."""

from importlib import import_module

from peerwatt.core.errors import InputError
from peerwatt.oracle.mechanisms.base import Mechanism, Plan

__all__ = ["Mechanism", "Plan", "mechanism"]

# Loaded when first used, as the solvers are slow to import.
_CLASSES = {
    "sdr": "metered:Sdr",
    "sharing": "metered:Sharing",
    "auction": "auctions:Auction",
    "pool": "auctions:Pool",
    "bargain": "solved:Bargain",
    "retailer": "solved:Retailer",
}


def mechanism(name: str) -> Mechanism:
    if name not in _CLASSES:
        raise InputError(f"this release has no mechanism {name!r}")
    module, class_name = _CLASSES[name].split(":")
    found: Mechanism = getattr(import_module(f"{__name__}.{module}"), class_name)()
    return found
