"""A result in columns and sentences, which the terminal and the report share."""

import re
from typing import NamedTuple

from peerwatt.core.clearing import Json

LABELS = {
    "grid": "Grid alone",
    "sdr": "SDR",
    "sharing": "Sharing",
    "auction": "Auction",
    "pool": "Pool",
    "bargain": "Bargaining",
    "retailer": "Retailer",
}


class Column(NamedTuple):
    key: str
    heading: str
    meaning: str
    optional: bool = False  # left out where it is zero for every mechanism


_TIE = 1e-4  # gains within this share of each other count as the same
_COLUMNS = (
    Column("net_cost", "Bills", "What all members pay, less what they receive"),
    Column("saving", "Saving", "Against the grid's bills for the readings as they are"),
    Column("wear_cost", "Wear", "Of the batteries. It comes off the saving", True),
    Column("discomfort_cost", "Discomfort", "Of shifted load. It comes off the saving", True),
    Column("gain", "Gain", "The saving less those costs. The next columns split it"),
    Column("flexibility_gain", "Flexibility", "The gain that members could have alone", True),
    Column("price_gain", "Prices", "The gain from the retailer's own tariff", True),
    Column("trading_gain", "Trading", "The gain from dealing with neighbours"),
    Column("fairness", "Fairness", "Jain's index of members' gains from the market; 1 is equal"),
    Column("worse_off", "Worse off", "Members who would do better without the market"),
    Column("local_share", "Local %", "Of the energy that members buy, the part from neighbours"),
    Column("peak_import_kw", "Peak kW", "The most that the community draws from the grid"),
    Column("co2_kg", "CO2 kg", "From what the community physically draws and burns"),
    Column("billed_co2_kg", "Billed CO2", "The same by the grid energy on members' bills, in kg"),
)


def runs(result: Json) -> list[Json]:
    return list(result.get("runs", [result]))


def columns(run: Json) -> list[Column]:
    rows = [mechanism["totals"] for mechanism in run["mechanisms"].values()]
    hidden = {c.key for c in _COLUMNS if c.optional and not any(round(r[c.key], 2) for r in rows)}
    if {"wear_cost", "discomfort_cost"} <= hidden:
        hidden.add("gain")  # it is the saving
    return [column for column in _COLUMNS if column.key not in hidden]


def bills(run: Json) -> dict[str, dict[str, float]]:
    """Each member's bill under each mechanism, with flat 2 before flat 10."""
    rows: dict[str, dict[str, float]] = {}
    for mechanism, each in run["mechanisms"].items():
        for name, member in each["members"].items():
            rows.setdefault(name, {})[mechanism] = member["net_cost"]
    order = sorted(rows, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name.lower()))
    return {name: rows[name] for name in order}


def figure(totals: Json, key: str) -> float | int | None:
    """A total as its column shows it."""
    value: float | int | None = totals[key]
    if key == "local_share":
        return float(100 * totals[key])
    return round(totals[key]) if key.endswith("co2_kg") else value


def title(run: Json, among: list[Json]) -> str:
    """What tells a run from the others."""
    varied = [f"{key.replace('_', '-')} {_plain(v)}" for key, v in run.get("varied", {}).items()]
    several = len({other.get("community") for other in among}) > 1
    return ", ".join([run["community"], *varied] if several or not varied else varied)


def scope(run: Json) -> str:
    about = run["readings"]
    start, end = (about[key][:16].replace("T", " ") for key in ("start", "end"))
    missing = f", {about['missing']:,} readings missing" if about["missing"] else ""
    return (
        f"{_count(about['members'], 'member')} from {start} to {end}, "
        f"in {about['slot_minutes']}-minute slots{missing}"
    )


def viable(run: Json) -> dict[str, Json]:
    """The totals of the mechanisms that no retailer's loss pays for."""
    every = {name: each["totals"] for name, each in run["mechanisms"].items()}
    return {name: t for name, t in every.items() if round(t.get("retailer_profit", 0), 2) >= 0}


def verdict(run: Json) -> str | None:
    """Which viable markets gain the most."""
    markets = {name: totals for name, totals in viable(run).items() if name != "grid"}
    if not markets:
        return None
    most = max(markets.values(), key=lambda totals: totals["gain"])
    alone, gain = most["flexibility_gain"], most["gain"]
    if round(gain - alone, 2) <= 0:
        return "No market gains these members more than they could have alone."
    best = [name for name, totals in markets.items() if totals["gain"] >= gain - gain * _TIE]
    names = " and ".join(", ".join(LABELS[name] for name in best).rsplit(", ", 1))
    said = f"With {names}, members gain {gain:,.2f} on grid bills of {most['baseline_cost']:,.2f}."
    if round(alone, 2):
        said += f" Of that, they could have {alone:,.2f} alone."
    if len(best) > 1:
        fairest = max(best, key=lambda name: markets[name]["fairness"] or 0)
        said += f" {LABELS[fairest]} spreads the gain most evenly."
    return said


def remarks(run: Json) -> list[str]:
    """What a reader must know beside the table."""
    said = [f"{name} could not run {reason}" for name, reason in run["failed"].items()]
    for name, mechanism in run["mechanisms"].items():
        totals = mechanism["totals"]
        if profit := round(totals.get("retailer_profit", 0), 2):
            said.append(
                f"The retailer keeps a profit of {profit:,.2f}"
                if profit > 0
                else f"The retailer's row rests on its own loss of {-profit:,.2f}, which no "
                "business would bear for long; try a higher --retailer-weight"
            )
        if days := totals["unproven_days"]:
            said.append(f"On {_count(days, 'day')}, the {name} plan is not proven the best")
    return said


def assumptions(run: Json) -> dict[str, str]:
    a = {key: _plain(value) for key, value in run["assumptions"].items()}
    given = run["assumptions"]
    error = f"{_percent(given['forecast_error'])} error (seed {a['seed']})"
    shift = (
        f"up to {_percent(given['shift'])} of each slot's load moves within the day, at a "
        f"discomfort of {a['discomfort']}; each day's total stays"
    )
    said = {
        "Grid": f"buy {a['buy']}, sell {a['sell']}; fees of {a['grid_fee']} on grid energy and "
        f"{a['local_fee']} on local energy",
        "Forecasts": error if given["forecast_error"] else "perfect, which flatters planning ahead",
        "Batteries": _batteries(given),
        "Load": shift if given["shift"] else "as metered",
        "Own assets": f"for {_count(len(given['assets']), 'member')}, the assets file overrides "
        "the two lines above",
        "Sharing": f"the {a['sharing_key']} key, at "
        f"{given['sharing_price'] or 'the middle of buy and sell'}",
        "Bids": f"members keep back a random 0 to {_percent(given['bid_margin'])} of the gap "
        f"between buy and sell (seed {a['seed']}); carbon tax {a['carbon_tax']}",
        "Bargaining": "honest reports; the gain is split "
        + ("equally" if given["bargain_weights"] == "equal" else "by energy traded"),
        "Retailer": f"buys upstream at {given['wholesale_price'] or 'the grid price'}, never "
        f"prices worse than the grid, and gives its profit a weight of {a['retailer_weight']}",
        "Carbon": f"{a['grid_co2']} kg per kWh from the grid, {a['fossil_co2']} from fossil "
        "members; no credit for exports",
    }
    if not given["assets"]:
        del said["Own assets"]
    return said


def _batteries(given: Json) -> str:
    if not given["batteries"]:
        return "none added"
    size = given["battery_kwh"]
    power = given["battery_kw"] or size / 2
    each = f", of {size:g} kWh and {power:g} kW" if size else ""
    return (
        f"{given['batteries']:,} added{each}; {_percent(given['battery_efficiency'])} efficient "
        f"and {given['wear_cost']:g} of wear per kWh, each way; empty at midnight"
    )


def _plain(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _percent(share: float) -> str:
    return f"{100 * share:g} %"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
