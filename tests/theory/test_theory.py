import math

import numpy as np
import pytest
from scipy import integrate, special

from eh_gym import Scenario, theory
from eh_gym.theory import PaperUnits, Regime

HEAVY, LIMITED, LIGHT = (PaperUnits.of(Scenario.load(name)) for name in ("heavy-load", "energy-limited", "light-load"))


def over_rayleigh(function, level, budget):
    def integrand(g):
        return function(min(max(level - 1 / g, 0), budget), g) * math.exp(-g)

    knees = [1 / level, *([1 / (level - budget)] if level > budget else [])]
    return integrate.quad(integrand, 0, 60, points=knees, limit=200)[0]


@pytest.mark.parametrize("level", [0.2, 1, 13.6, 500])
@pytest.mark.parametrize("budget", [0.001, 0.5, 10, math.inf])
def test_f_and_g_against_quadrature(level, budget):
    assert theory.mean_rate(level, budget) == pytest.approx(
        over_rayleigh(lambda p, g: math.log1p(p * g), level, budget), rel=1e-6
    )
    assert theory.mean_power(level, budget) == pytest.approx(over_rayleigh(lambda p, g: p, level, budget), rel=1e-6)


def slopes(q, e, units, step=1e-7):
    return [
        (theory.priority(q + dq, e + de, units) - theory.priority(q - dq, e - de, units)) / (2 * step)
        for dq, de in ((step, 0), (0, step))
    ]


@pytest.mark.parametrize(
    ("units", "q", "e"), [(HEAVY, 0.01, 0.2), (HEAVY, 3, 0.4), (LIMITED, 1e-4, 0.005), (LIMITED, 1, 0.03)]
)
def test_the_level_is_the_ratio_of_the_prioritys_slopes(units, q, e):
    by_q, by_e = slopes(q, e, units)
    assert theory.water_level(q, e, units) == pytest.approx(-by_q / by_e, rel=1e-5)
    assert by_q < 0  # As printed, the cost to go falls as the backlog grows.


def test_theorem_7_does_not_depend_on_energy():
    assert slopes(2, 0.03, LIGHT)[1] == pytest.approx(0, abs=1e-5)
    assert theory.water_level(2, 0.03, LIGHT) == math.inf


def test_the_selector():
    assert [theory.select_regime(units).value for units in (HEAVY, LIMITED, LIGHT)] == [5, 6, 7]
    assert theory.select_regime(HEAVY._replace(arrival_rate=1.82)) is Regime.SMALL_ARRIVAL_ENERGY_SUFFICIENT
    assert [theory.select_regime(PaperUnits(1.2, watts, 0.05)).value for watts in (3.59, 3.6)] == [6, 5]


def test_the_threshold_is_where_water_filling_carries_the_load():
    level = theory.energy_threshold(HEAVY) / 0.05
    assert over_rayleigh(lambda p, g: math.log1p(p * g), level, math.inf) == pytest.approx(1.84)


def test_steady_energy_balances_both_queues_where_it_exists():
    budget = theory.steady_energy(HEAVY._replace(arrival_rate=2.04)) / 0.05
    level = theory.water_filling.increasing_root(lambda w: theory.mean_power(w, budget) - 10)
    assert over_rayleigh(lambda p, g: math.log1p(p * g), level, budget) == pytest.approx(2.04)
    assert theory.steady_energy(HEAVY) is None
    assert theory.steady_energy(LIGHT) == pytest.approx(6 * 0.05)


@pytest.mark.parametrize("watts", [0.01, 1, 10, 1000])
def test_capacity_is_e1_and_below_theorem_4(watts):
    scenario = Scenario(harvest_power=watts)
    x = theory.level_for_power(watts)
    assert theory.max_arrival_rate(scenario) == pytest.approx(special.exp1(1 / x), rel=2e-4)
    assert theory.conditions(scenario).theorem_4_max_rate == pytest.approx(math.exp(1 / x) * special.exp1(1 / x))


def test_theorem_8_is_the_rate_of_spending_each_harvest_at_once():
    rng = np.random.default_rng(0)
    sampled = np.log1p(rng.poisson(10, 10**6) * rng.exponential(size=10**6)).mean()
    found = theory.conditions(Scenario.load("heavy-load"))
    assert found.theorem_8_max_rate == pytest.approx(sampled, abs=0.003)
    assert found.theorem_8_holds
    assert not theory.conditions(Scenario.load("heavy-load", battery_capacity=2999)).theorem_8_holds


def test_the_virtual_system_obeys_the_reflection_formulas():
    path = theory.simulate_vcts(lambda q, e: (math.inf, 8.0), PaperUnits(1.5, 10, 0.1), 600, (20, 100), 4000)
    rate = over_rayleigh(lambda p, g: math.log1p(p * g), 1e9, 8.0)
    free_q, free_e = 20 + (1.5 - rate) * 0.1 * path.time, 100 + 2 * 0.1 * path.time
    np.testing.assert_allclose([path.backlog, path.unused_service], [free_q.clip(0), (-free_q).clip(0)], atol=1e-4)
    np.testing.assert_allclose([path.energy, path.overflow], [free_e.clip(max=600), (free_e - 600).clip(0)], atol=1e-6)
