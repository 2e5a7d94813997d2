"""One community under one set of assumptions: its days, and the result that they add up to."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.calendar import Span
from peerwatt.core.clearing import Json
from peerwatt.core.readings import Readings
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO, from_micro
from peerwatt.markets.fields import LARGEST
from peerwatt.markets.sharing import agreed_prices
from peerwatt.meters.hints import Hints
from peerwatt.meters.tariffs import Side, read_prices, read_tariff
from peerwatt.study.assets import Assets, Own, equip
from peerwatt.study.assumptions import Assumptions
from peerwatt.study.day import Day
from peerwatt.study.tally import Tally

_COST_SHARE = 0.1  # of the mean grid price, so that default wear and discomfort suit any currency


@dataclass(frozen=True, eq=False)
class Case:
    readings: Readings
    tariff: Tariff
    wholesale: IntArray
    assumed: Assumptions
    assets: tuple[Assets, ...]
    own: Own

    @classmethod
    def of(
        cls, readings: Readings, period: Span, assumed: Assumptions, own: Own, hints: Hints
    ) -> "Case":
        calendar = readings.calendar

        def prices(text: str | None, side: Side, default: IntArray) -> IntArray:
            if text is None:
                return default
            return read_prices(text, side, calendar, hints).over(calendar, period)

        grid = read_tariff(assumed.buy, assumed.sell, calendar, period, hints)
        tariff = replace(
            grid,
            local=prices(assumed.sharing_price, "local", (grid.buy + grid.sell) // 2),
            carbon_tax=round(assumed.carbon_tax * MICRO),
            local_fee=round(assumed.local_fee * MICRO),
            grid_fee=round(assumed.grid_fee * MICRO),
        )
        usual = round(_COST_SHARE * float(np.abs(grid.buy).mean()) / MICRO, 6)
        unset = [name for name in ("wear_cost", "discomfort") if getattr(assumed, name) is None]
        assumed = assumed.changed(dict.fromkeys(unset, min(usual, LARGEST)))
        wholesale = prices(assumed.wholesale_price, "buy", grid.buy)
        own = {name: own[name] for name in readings.members if name in own}
        assets = equip(readings, assumed, own)
        within = readings if period == readings.span else readings.window(period)
        return cls(within, tariff, wholesale, assumed, assets, own)

    @cached_property
    def spans(self) -> list[Span]:
        """The local days that have a reading."""
        whole, known = self.readings.span, self.readings.known
        days = (day.overlap(whole) for day in self.readings.calendar.rounds(whole))
        return [day for day in days if known[day.within(whole)].any()]

    def days(self) -> Iterator[Day]:
        for span in self.spans:
            readings, tariff = self.readings.window(span), self.tariff.window(span)
            wholesale = self.wholesale[span.within(self.readings.span)]
            yield Day(readings, tariff, wholesale, self.assets, self.assumed)

    def warnings(self, mechanisms: Sequence[str]) -> Iterator[str]:
        tariff, slots = self.tariff, self.readings.span.count
        if missing := int((~self.readings.known).sum()):
            yield (
                f"{missing:,} of {self.readings.known.size:,} readings are missing; there, the "
                "member neither trades nor pays, and their battery and load rest for the day"
            )
        if crossed := int((tariff.sell > tariff.buy).sum()):
            yield (
                f"--sell is above --buy in {crossed:,} of {slots:,} slots; "
                "there, everyone deals with the grid"
            )
        assert tariff.local is not None
        moved = (agreed_prices(tariff.local, tariff) != tariff.local) & (tariff.sell <= tariff.buy)
        if "sharing" in mechanisms and moved.any():
            yield (
                f"--sharing-price is not between --sell and --buy in {moved.sum():,} of "
                f"{slots:,} slots; the nearer of the two applies there"
            )
        if self.assumed.battery_kwh and not any(own.battery for own in self.assets):
            yield "--battery-kwh equips nobody; it is for members who generate, so use --assets"

    def result(self, days: Iterable[Mapping[str, Tally | str]]) -> Json:
        """A mechanism that fails on any day is left out, as a part cannot be compared."""
        sums: dict[str, Tally] = {}
        failed: dict[str, str] = {}
        gains: dict[str, list[float]] = {}
        dates = [f"{self.readings.calendar.start(span.first):%Y-%m-%d}" for span in self.spans]
        for date, tallies in zip(dates, days, strict=True):
            for name, tally in tallies.items():
                if isinstance(tally, str):
                    failed.setdefault(name, f"on {date}: {tally}")
                else:
                    sums[name] = sums[name] + tally if name in sums else tally
                    gains.setdefault(name, []).append(from_micro(tally.totals["gain"]))
        ran = [name for name in sums if name not in failed]
        return {
            "mechanisms": {name: sums[name].summary(self.readings.members) for name in ran},
            "failed": failed,
            "assumptions": asdict(self.assumed)
            | {
                "batteries": sum(own.battery is not None for own in self.assets),
                "assets": self.own,
            },
            "readings": self._about_readings(),
            "daily_gain": {"dates": dates, "mechanisms": {name: gains[name] for name in ran}},
        }

    def _about_readings(self) -> Json:
        calendar, span = self.readings.calendar, self.readings.span
        return {
            "start": calendar.start(span.first).isoformat(),
            "end": calendar.start(span.end).isoformat(),
            "slot_minutes": calendar.slot_minutes,
            "members": len(self.readings.members),
            "missing": int((~self.readings.known).sum()),
        }
