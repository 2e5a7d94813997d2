"""The retailer's second stage as one model for SCIP, straight from a scenario file.

It shares no code with the product, and serves the tests as well as the benchmark.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pyscipopt import Model, quicksum

Json = dict[str, Any]


@dataclass(frozen=True)
class Answer:
    value: float | None  # None if SCIP found nothing
    bound: float


def solve(
    data: Json,
    areas: dict[str, list[str]],
    weights: tuple[float, float],
    limits: Json,
    pricing: tuple[str, str] = ("real-time", "real-time"),
) -> Answer:
    """Maximise `weights[0] * profit - weights[1] * prosumer cost` under SCIP's `limits/...`."""
    stage = _Stage(data, areas, pricing)
    model = stage.model
    value = weights[0] * quicksum(stage.profit) - weights[1] * quicksum(stage.cost)
    model.setObjective(value, "maximize")
    model.setParams({f"limits/{name}": limit for name, limit in limits.items()})
    model.hideOutput()
    with TemporaryDirectory() as folder:
        # Ipopt's default ordering, METIS, corrupts the heap on large models.
        options = Path(folder, "ipopt.opt")
        options.write_text("mumps_pivot_order 0\n")
        model.setParam("nlpi/ipopt/optfile", str(options))
        model.optimize()
    return Answer(model.getObjVal() if model.getNSols() else None, model.getDualbound())


class _Stage:
    def __init__(self, data: Json, areas: dict[str, list[str]], pricing: tuple[str, str]) -> None:
        self.model, self.data, self.terms, self.areas = Model(), data, data["retailer"], areas
        self.slots = range(len(data["members"][0]["demand_kwh"]))
        self.profit: list[Any] = []
        self.cost: list[Any] = []
        self.levels: dict[str, Any] = {}
        floor, top = self.terms["min_feed_in"], self.terms["max_price"]
        share = 1 - self.terms["min_peer_discount"]
        self.feed_in = self.model.addVar(lb=floor, ub=top)
        retail_period, peer_period = (self._periods(kind) for kind in pricing)
        lowest = dict.fromkeys(retail_period, floor / share)
        for t, period in enumerate(retail_period):
            lowest[period] = max(lowest[period], self._at("wholesale_buy", t))
        retail = {period: self.model.addVar(lb=low, ub=top) for period, low in lowest.items()}
        peer = {p: self.model.addVar(lb=floor, ub=top) for p in dict.fromkeys(peer_period)}
        for t, (r, p) in enumerate(zip(retail_period, peer_period, strict=True)):
            self.model.addCons(self.feed_in <= peer[p])
            self.model.addCons(peer[p] <= share * retail[r])
            self._slot(t, retail[r], peer[p], lowest[r])

    def _at(self, key: str, t: int) -> Any:
        value = self.terms[key]
        return value[t] if isinstance(value, list) else value

    def _periods(self, kind: str) -> list[Any]:
        if kind == "time-of-use":
            return list(self.terms["time_of_use"])
        return [0 if kind == "fixed" else t for t in self.slots]

    def _money(self, price: Any, parts: list[Any], most: float) -> Any:
        """Prices multiply bounded totals, which leaves SCIP only four products in a slot."""
        energy, money = self.model.addVar(ub=most), self.model.addVar()
        self.model.addCons(energy == quicksum(parts))
        self.model.addCons(money == price * energy)
        return money

    def _slot(self, t: int, retail: Any, peer: Any, lowest: float) -> None:
        model, terms = self.model, self.terms
        theta = max(terms["base_price"] - self._at("reward", t) - self._at("penalty", t), lowest)
        allowed = 1 + terms["elasticity"] * (retail - theta) / terms["base_price"]
        sold, bought, groups = defaultdict(list), defaultdict(list), defaultdict(list)
        for seller, buyers in self.areas.items():
            for buyer in buyers:
                trade = model.addVar()
                sold[seller].append(trade)
                bought[buyer].append(trade)
                groups["peers" if buyer in self.areas else "to consumers"].append(trade)
        most: dict[str, float] = defaultdict(float)
        for member in self.data["members"]:
            name, demand = member["id"], member["demand_kwh"][t]
            imported, exported = model.addVar(), model.addVar()
            generated = model.addVar(ub=member.get("generation_kwh", defaultdict(int))[t])
            charge, discharge = self._battery(member, t) if "battery" in member else (0, 0)
            given, taken = exported + quicksum(sold[name]), imported + quicksum(bought[name])
            model.addCons(taken + generated + discharge == demand + charge + given)
            model.addCons(given <= generated + discharge)
            model.addCons(imported <= demand * allowed)
            self.cost.append(member.get("generation_cost", 0) * generated)
            kind = "prosumers" if name in self.areas else "consumers"
            groups[kind].append(imported)
            groups["exports"].append(exported)
            power = member.get("battery", {}).get("power_kw", 0) * self.data["slot_minutes"] / 60
            most[kind] += demand + power
            most["exports"] += generated.getUbOriginal() + power
        self._accounts(t, retail, peer, groups, most)

    def _accounts(
        self, t: int, retail: Any, peer: Any, groups: dict[str, list[Any]], most: dict[str, float]
    ) -> None:
        model, terms = self.model, self.terms
        from_consumers, from_prosumers, for_exports = (
            self._money(price, groups[key], most[key])
            for price, key in (
                (retail, "consumers"),
                (retail, "prosumers"),
                (self.feed_in, "exports"),
            )
        )
        for_peers = self._money(peer, groups["to consumers"], most["consumers"])
        imports = quicksum(groups["consumers"] + groups["prosumers"])
        exports = quicksum(groups["exports"])
        upstream_in, upstream_out = model.addVar(), model.addVar()
        model.addCons(exports + upstream_in == imports + upstream_out)
        model.addCons(upstream_out <= exports)
        self.profit += [
            from_consumers + from_prosumers - for_exports - terms["duos"] * (imports + exports),
            -terms["luos"] * quicksum(groups["peers"] + groups["to consumers"]),
            self._at("wholesale_sell", t) * upstream_out,
            -self._at("wholesale_buy", t) * upstream_in,
        ]
        self.cost.append(from_prosumers - for_peers - for_exports)

    def _battery(self, member: Json, t: int) -> tuple[Any, Any]:
        model, battery, hours = self.model, member["battery"], self.data["slot_minutes"] / 60
        power, efficiency = battery["power_kw"] * hours, battery["efficiency"]
        charge, discharge, charging = model.addVar(), model.addVar(), model.addVar(vtype="B")
        model.addCons(charge <= power * charging)
        model.addCons(discharge <= power * (1 - charging))
        lowest = battery["initial_kwh" if t == self.slots[-1] else "min_kwh"]
        level = model.addVar(lb=lowest, ub=battery["capacity_kwh"])
        before = self.levels.get(member["id"], battery["initial_kwh"])
        kept = (1 - battery["self_discharge"]) ** hours
        model.addCons(level == before * kept + charge * efficiency - discharge / efficiency)
        self.levels[member["id"]] = level
        self.cost.append(battery["wear_cost"] * (charge + discharge))
        return charge, discharge
