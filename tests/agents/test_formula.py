import re

import numpy as np
import pytest

from eh_gym import Scenario, ScenarioWarning, evaluate, make_agent
from eh_gym.model.state import State
from eh_gym.solver.grids.scales import Scales
from eh_gym.solver.priced.formula import Store, formula


def test_at_a_fixed_level_the_store_is_an_m_m_1_queue():
    scales = Scales(Scenario())
    level = scales.filling.level_for_bits(scales.slot_bits / 0.6)
    watts, bursts = Store(scales).means(np.log(level), 0)
    assert watts == pytest.approx(0.6 * scales.filling.power(level), rel=0.01)
    assert bursts == pytest.approx(0.6 / (1 - 0.6), rel=0.02)


def test_the_agent_plays_the_line_that_analyze_prints(cli):
    assert cli("analyze") == 0
    line = re.search(r"W = (.*?) watts", " ".join(cli.out.split()))[1]
    queued, charge = np.array([0.5, 2, 9]), np.array([8000, 4000, 300])
    level = eval(line.replace("·", "*").replace("^", "**").replace("−", "-"), {"Q": queued, "E": charge})
    power = make_agent("formula-water-filling").power(State(2.0, queued * 1e6, charge, 1.0, 0.5))
    np.testing.assert_allclose(power, level - 1 / 2, rtol=0.005)


def test_it_is_near_the_priced_level_away_from_the_presets():
    scenario = Scenario(harvest_power=3, arrival_rate=0.7, block_slots=200, battery_capacity=900, fading="rician")
    results = evaluate(["priced-water-filling", "formula-water-filling"], scenario, slots=200_000, replications=16)
    assert abs(results.gap(1)[0]) < 0.04
    assert not results.warnings


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"battery_capacity": 300}, "battery is small"),
        ({"battery_capacity": 3.5, "block_slots": 3, "arrival_rate": 0.15}, "battery is small"),
        ({"arrival_rate": 0.69}, "load"),
        ({"arrival_rate": 5}, "load"),
        ({"traffic": "on-off"}, "memory"),
    ],
)
def test_it_warns_outside_its_range(fields, cause):
    with pytest.warns(ScenarioWarning, match=cause):
        make_agent("formula-water-filling", **fields)


def test_the_constants_are_finite_for_any_scenario():
    rng = np.random.default_rng(0)
    for _ in range(15):
        watts, rate, battery, slots = 10 ** rng.uniform([-3, -3, 0, 0], [2, 1, 6, 4])
        found = formula(
            Scenario(harvest_power=watts, arrival_rate=rate, battery_capacity=battery, block_slots=int(slots))
        )
        assert np.isfinite(found).all()
        assert found.c > 0
