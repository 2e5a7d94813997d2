"""Random retailer scenarios, and a checker of results that shares no code with the solver."""

from collections import defaultdict

import numpy as np
from pytest import approx

from peerwatt.core.ledger import GRID, NETWORK, Kind

KWH = 1e-4  # what rounding to millionths may add up to


def street(*homes, **terms):
    """A scenario of members h0, h1, ... under simple terms."""
    simple = {"wholesale_buy": 0.1, "wholesale_sell": 0.05, "base_price": 0.2, "max_price": 0.5}
    return {
        "start": "2025-06-01T00:00Z",
        "slot_minutes": 60,
        "retailer": simple | terms,
        "members": [{"id": f"h{i}"} | home for i, home in enumerate(homes)],
    }


def random_scenario(seed, members=4, slots=6):
    """A day squeezed into a few slots, with every term drawn afresh."""
    rng = np.random.default_rng(seed)

    def draw(low, high, count=None):
        return np.round(rng.uniform(low, high, count), 3).tolist()

    sun = np.maximum(np.sin(np.linspace(-1, np.pi + 1, slots)), 0)
    households = []
    for i in range(members):
        member = {"position_km": draw(0, 1, 2), "demand_kwh": draw(0.2, 2, slots)}
        if i == 0 or (i < members - 1 and rng.random() < 0.5):
            member["generation_kwh"] = np.round(sun * draw(1, 6), 3).tolist()
            member["generation_cost"] = draw(0, 0.08)
            if rng.random() < 0.6:
                member["battery"] = {
                    "capacity_kwh": draw(3, 10),
                    "min_kwh": 0.5,
                    "initial_kwh": draw(0.5, 2.5),
                    "power_kw": draw(1, 3),
                    "efficiency": draw(0.85, 1),
                    "self_discharge": float(rng.choice([0, 0.005])),
                    "wear_cost": draw(0, 0.04),
                }
        households.append(member)
    terms = {
        "wholesale_buy": draw(0.05, 0.28, slots),
        "wholesale_sell": draw(0.03, 0.1),
        "base_price": draw(0.2, 0.35),
        "max_price": draw(0.36, 0.6),
        "min_feed_in": draw(0.01, 0.08),
        "min_peer_discount": draw(0, 0.15),
        "elasticity": draw(-1.2, -0.1),
        "duos": draw(0.005, 0.04),
        "luos": draw(0, 0.005),
        "reward": draw(0, 0.03, slots),
        "penalty": draw(0, 0.05, slots),
        "time_of_use": [("off", "mid", "peak")[3 * t // slots] for t in range(slots)],
    }
    return street(*households, **terms)


def check(data, clearing, retail_pricing="real-time", peer_pricing="real-time"):
    """Assert every constraint of the model, and both objectives, from the file and the lines."""
    slots = range(len(data["members"][0]["demand_kwh"]))
    terms = defaultdict(lambda: [0] * len(slots))
    for key, value in data["retailer"].items():
        terms[key] = value if isinstance(value, list) else [value] * len(slots)
    prices, areas = clearing.detail["prices"], clearing.detail["areas"]
    allowed = _check_prices(terms, prices, slots, retail_pricing, peer_pricing)
    energy, paid = _read_lines(data, clearing, terms, prices, areas)
    cost = 0
    for member in data["members"]:
        running = _check_member(data, member, clearing.detail["schedules"], energy, allowed)
        cost += (paid[member["id"]] + running) * (member["id"] in areas)
    profit = -paid[GRID]
    for t in slots:
        sold, bought, traded = (
            sum(energy[kind, t, m["id"]] for m in data["members"])
            for kind in ("import", "export", "bought")
        )
        buy, sell = terms["wholesale_buy"][t], terms["wholesale_sell"][t]
        profit += max(
            sell * out - buy * (sold - bought + out) for out in (max(bought - sold, 0), bought)
        )
        assert energy[Kind.GRID_FEE, t] == approx((sold + bought) * (terms["duos"][t] > 0))
        assert energy[Kind.LOCAL_FEE, t] == approx(traded * (terms["luos"][t] > 0))
    assert clearing.totals["retailer_profit"] == approx(profit, abs=1e-3)
    assert clearing.totals["prosumer_cost"] == approx(cost, abs=1e-3)
    demand = sum(sum(member["demand_kwh"]) for member in data["members"])
    assert sum(clearing.totals["energy_by_origin"].values()) == approx(demand, abs=0.01)


def _check_prices(terms, prices, slots, retail_pricing, peer_pricing):
    """Returns the share of demand that may be bought in each slot."""

    def period(pricing, t):
        if pricing == "time-of-use":
            return [s for s in slots if terms["time_of_use"][s] == terms["time_of_use"][t]]
        return slots if pricing == "fixed" else [t]

    allowed, share = [], 1 - terms["min_peer_discount"][0]
    for t in slots:
        retail, peer, feed_in = (prices[key][t] for key in ("retail", "peer", "feed_in"))
        assert terms["wholesale_buy"][t] <= retail <= terms["max_price"][t]
        assert terms["min_feed_in"][t] <= feed_in <= peer <= min(retail, share * retail + 1e-12)
        premium = prices["feed_in"][0] - terms["min_feed_in"][0]
        assert feed_in - terms["min_feed_in"][t] == approx(premium, abs=1e-9)
        assert {prices["retail"][s] for s in period(retail_pricing, t)} == {retail}
        assert {prices["peer"][s] for s in period(peer_pricing, t)} == {peer}
        together = period(retail_pricing, t)
        floor = max(terms["min_feed_in"][u] for s in together for u in period(peer_pricing, s))
        lowest = max(floor, floor / share, *(terms["wholesale_buy"][s] for s in together))
        base = terms["base_price"][t]
        theta = max(base - terms["reward"][t] - terms["penalty"][t], lowest)
        allowed.append(1 + terms["elasticity"][t] * (retail - theta) / base)
    return allowed


def _read_lines(data, clearing, terms, prices, areas):
    names = dict(enumerate(member["id"] for member in data["members"]))
    energy, paid, pairs = defaultdict(float), defaultdict(float), set()
    for slot, payer, payee, kwh, amount, kind in clearing.lines.rows():
        t, kwh, amount = slot - clearing.tariff.span.first, kwh / 1e6, amount / 1e6
        payer, payee = names.get(payer, payer), names.get(payee, payee)
        assert kwh > 0 and payer != payee
        if kind == Kind.PEER:
            assert payer in areas[payee] and (t, payee, payer) not in pairs
            pairs.add((t, payer, payee))
            energy["bought", t, payer] += kwh
            energy["sold", t, payee] += kwh
            price = prices["peer"][t]
        elif kind == Kind.GRID:
            energy[("import", t, payer) if payee == GRID else ("export", t, payee)] += kwh
            price = prices["retail" if payee == GRID else "feed_in"][t]
        else:
            assert (payer, payee) == (GRID, NETWORK)
            energy[kind, t] += kwh
            price = terms[{Kind.LOCAL_FEE: "luos", Kind.GRID_FEE: "duos"}[kind]][t]
        assert amount == approx(kwh * price, abs=0.51e-6)
        paid[payer] += amount
        paid[payee] -= amount
    return energy, paid


def _check_member(data, member, schedules, energy, allowed):
    """Returns their cost of generation and wear."""
    name, hours = member["id"], data["slot_minutes"] / 60
    plan, battery = schedules[name], defaultdict(int, {"efficiency": 1} | member.get("battery", {}))
    level, running = battery["initial_kwh"], 0
    for t, demand in enumerate(member["demand_kwh"]):
        made, charge, discharge = (
            plan[f"{k}_kwh"][t] for k in ("generation", "charge", "discharge")
        )
        imported, exported, bought, sold = (
            energy[kind, t, name] for kind in ("import", "export", "bought", "sold")
        )
        assert plan["demand_kwh"][t] == approx(demand, abs=1e-6)
        assert 0 <= made <= member.get("generation_kwh", defaultdict(int))[t] + 1e-6
        assert plan["net_kwh"][t] == approx(demand + charge - discharge - made, abs=1e-6)
        assert plan["net_kwh"][t] == approx(imported + bought - exported - sold, abs=1e-9)
        assert plan["peer_kwh"][t] == approx(bought - sold, abs=1e-9)
        assert exported + sold <= made + discharge + KWH
        assert imported <= demand * allowed[t] + KWH
        assert min(charge, discharge) == 0
        assert max(charge, discharge) <= battery["power_kw"] * hours + 1e-6
        level *= (1 - battery["self_discharge"]) ** hours
        level += charge * battery["efficiency"] - discharge / battery["efficiency"]
        assert plan["level_kwh"][t] == approx(level, abs=KWH)
        assert battery["min_kwh"] - KWH <= level <= battery["capacity_kwh"] + KWH
        running += member.get("generation_cost", 0) * made
        running += battery["wear_cost"] * (charge + discharge)
    assert level >= battery["initial_kwh"] - KWH
    return running
