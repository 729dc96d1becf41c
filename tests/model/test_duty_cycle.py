"""The duty cycle is an hour's budget of airtime."""

import gymnasium as gym
import numpy as np
import pytest

import eh_gym
from eh_gym import Scenario, ScenarioWarning

NODE = {"radio": "lora", "fading": "none", "mean_packet_bits": 96, "buffer_packets": 64, "traffic": "periodic"}
NODE |= {"harvest": "constant", "harvest_power": 1.0, "battery_capacity": 100, "block_slots": 1}
SF12_S = 1.482752  # For 25 bytes.


def airtimes(scenario, hours):
    """Return each slot's seconds of airtime, when the radio is always allowed all that it wants."""
    env = gym.make("EnergyHarvest-v0", scenario=scenario, units="physical", max_episode_steps=10**6)
    env.reset(seed=0)
    seconds = [each.mode.airtime_s for each in scenario.radio.budgets(scenario)]
    infos = [env.step(np.array([5.0]))[4] for _ in range(round(hours * 3600 / scenario.slot_duration))]
    return np.array([info["sent_packets"] * seconds[int(info["mode"])] for info in infos])


@pytest.mark.filterwarnings("ignore:the duty cycle cannot carry")
@pytest.mark.parametrize("slot_s", [2, 60, 300])
@pytest.mark.parametrize(("loss_db", "an_hour"), [(149, 6), (149, 18), (149, 200), (143, 1000), (130, 300)])
def test_no_hour_holds_more_than_its_budget_and_little_of_it_is_lost(slot_s, loss_db, an_hour):
    scenario = Scenario(**NODE, path_loss_db=loss_db, slot_duration=slot_s, arrival_rate=an_hour / 3600)
    used = airtimes(scenario, 5)
    assert np.convolve(used, np.ones(3600 // slot_s)).max() <= 36 + 1e-6
    frame_s = min(each.mode.airtime_s for each in scenario.radio.budgets(scenario) if each.closes)
    assert used.sum() / 5 >= min(0.95 * an_hour * frame_s, 0.8 * 36)
    assert scenario.radio.greatest_rate(scenario) * 3600 * frame_s <= 36


def test_light_traffic_may_burst_past_a_slots_share():
    scenario = Scenario(**NODE | {"traffic": "fixed-size"}, path_loss_db=149, slot_duration=60, arrival_rate=6 / 3600)
    assert airtimes(scenario, 100).max() >= 2 * SF12_S - 1e-6


def test_a_long_frame_on_a_light_load_waits_only_for_the_next_slot():
    scenario = Scenario(**NODE, path_loss_db=149, slot_duration=10, arrival_rate=1 / 600)
    results = eh_gym.evaluate("priced-water-filling", scenario, slots=20_000, replications=2)
    assert results[0].mean_delay_s == pytest.approx(10, rel=0.01) and not results.warnings


def test_a_table_says_when_the_budget_binds():
    scenario = Scenario(**NODE, path_loss_db=149, slot_duration=60, arrival_rate=1 / 60)
    with pytest.warns(ScenarioWarning) as caught:
        results = eh_gym.evaluate("spend-all", scenario, slots=5000, replications=8)
    assert all(any(text in str(each.message) for each in caught) for text in ("cannot carry", "often runs short"))
    packets_s = results[0].throughput_bps / 96
    assert packets_s == pytest.approx(scenario.radio.greatest_rate(scenario), rel=0.01)
