"""The flags that set a market. Those that are left out keep the home's settings."""

from pathlib import Path

from peerwatt.cli.flag_groups import Flag, flag_group
from peerwatt.cli.options import PRICE_FORMS

_PRICINGS = "fixed, time-of-use or real-time"

with_market = flag_group(
    "market",
    "Market",
    {
        "mechanism": Flag(str, "NAME", "sdr, sharing, auction, pool, bargain or retailer."),
        "buy": Flag(str, "PRICE", f"The grid's price per kWh: {PRICE_FORMS}."),
        "sell": Flag(str, "PRICE", "The feed-in price per kWh, in the same forms."),
        "local_fee": Flag(str, "FEE", "Network fee per kWh of peer energy (LUoS)."),
        "grid_fee": Flag(str, "FEE", "Network fee per kWh to or from the grid (DUoS)."),
        "buyers": Flag(str, "WHO", "sdr: all, or only consumers, may buy locally."),
        "price": Flag(str, "PRICE", "sharing: the agreed local price."),
        "key": Flag(str, "KEY", "sharing: dynamic, static, redistribute or table."),
        "shares": Flag(Path, "FILE", "sharing: each member's share, fixed or for each slot."),
        "carbon_tax": Flag(str, "TAX", "auction, pool: tax per kWh of fossil energy."),
        "co2_factor": Flag(float, "KG", "auction, pool: CO2 per kWh of fossil energy."),
        "solver": Flag(str, "NAME", "bargain: central or admm."),
        "weights": Flag(str, "RULE", "bargain: share the gain equally (equal) or by energy."),
        "neighbours": Flag(str, "WHO", "retailer: auto, by position, or all."),
        "weight": Flag(float, "W", "retailer: its share of the objective, from 0 to 1."),
        "retail_pricing": Flag(str, "FORM", f"retailer: {_PRICINGS}."),
        "peer_pricing": Flag(str, "FORM", f"retailer: {_PRICINGS}."),
    },
    dict,
)
