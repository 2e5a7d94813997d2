from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.readings import Quality
from peerwatt.core.tariff import Tariff
from peerwatt.core.units import MICRO
from peerwatt.markets import sdr
from peerwatt.markets.sdr_advice import advise
from tests.markets.communities import FIRST, kwh, metered


def homes(days=1, split=1):
    """Four homes, two with PV. Each hour is cut into `split` equal slots."""
    hours = np.arange(24 * days)
    load = np.random.default_rng(0).gamma(3, 0.3, (len(hours), 4))
    sun = np.outer(np.maximum(-np.cos(hours * np.pi / 12), 0), [3, 2, 0, 0])
    load, sun = (kwh(np.repeat(x, split, axis=0) / split) for x in (load, sun))
    return replace(metered(load - sun, 60 // split), generation=sun)


def tariff_for(readings, sell=80_000):
    return Tariff.flat(readings.span, 300_000, sell)


@pytest.mark.parametrize("sell", [80_000, 0, -50_000])
def test_no_member_can_do_better_at_the_prices_that_the_advice_causes(sell):
    readings, alpha = homes(), 0.2
    tariff = tariff_for(readings, sell)
    advice = advise(readings, tariff, alpha)
    assert advice.converged
    net = advice.load - readings.produced
    sides = np.maximum(-net, 0).sum(axis=1), np.maximum(net, 0).sum(axis=1)
    selling, buying = (price / MICRO for price in sdr.prices(*sides, tariff))
    for member in (0, 3):
        usual, own = readings.consumed[:, member] / MICRO, readings.produced[:, member] / MICRO

        def cost(x, usual=usual, own=own):
            load, bought = x[:24], x[24:]
            bill = selling @ (load - own) + (buying - selling) @ bought
            return bill + alpha * ((load - usual) ** 2).sum()

        best = minimize(
            cost,
            np.append(usual, usual),
            bounds=[(usual.min(), usual.max())] * 24 + [(0, None)] * 24,
            constraints=[
                {"type": "eq", "fun": lambda x, usual=usual: x[:24].sum() - usual.sum()},
                {"type": "ineq", "fun": lambda x, own=own: x[24:] - x[:24] + own},
            ],
            tol=1e-10,
        )
        load = advice.load[:, member] / MICRO
        assert cost(np.append(load, np.maximum(load - own, 0))) == pytest.approx(best.fun, abs=1e-5)


def test_each_day_keeps_its_total_its_bounds_and_its_gaps():
    readings = homes(days=2).window(Span(FIRST, 60))
    readings.quality[12, 2], readings.imported[12, 2] = Quality.MISSING, 0
    advice = advise(readings, tariff_for(readings), 0.05)
    assert advice.converged
    assert not advice.load[~readings.known].any()
    for day in (slice(0, 24), slice(24, 48)):
        usual, load = (
            np.ma.array(x, mask=~readings.known)[day] for x in (readings.consumed, advice.load)
        )
        assert (load != usual).any()
        assert (load.sum(axis=0) == usual.sum(axis=0)).all()
        assert ((usual.min(axis=0) <= load) & (load <= usual.max(axis=0))).all()


def test_more_inconvenience_moves_and_saves_less():
    readings = homes()
    tariff = tariff_for(readings)
    billed = sdr.clear(readings, tariff).lines
    reports = [advise(readings, tariff, a).report(readings, billed) for a in (0.1, 1, 10)]
    for key in ("shifted_kwh", "saving"):
        assert reports[0][key] > reports[1][key] > reports[2][key] > 0


def test_shorter_slots_change_nothing():
    hourly, quarterly = (advise(r, tariff_for(r), 0.2).load for r in (homes(), homes(split=4)))
    assert quarterly.reshape(24, 4, 4).sum(axis=1) == pytest.approx(hourly, abs=1000)


def test_members_who_may_not_buy_locally_gain_nothing_by_shifting():
    readings = homes()
    advice = advise(readings, tariff_for(readings), 0.2, np.array([True, True, True, False]))
    assert (advice.load != readings.consumed).any(axis=0).tolist() == [True, True, True, False]


@pytest.mark.parametrize("alpha", [0, -1, float("nan"), float("inf")])
def test_a_bad_inconvenience_is_refused(alpha):
    with pytest.raises(InputError, match="inconvenience"):
        advise(homes(), tariff_for(homes()), alpha)
