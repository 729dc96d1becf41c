import copy
import math
import pickle
import warnings

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from strategies import scenarios

from eh_gym import InputError
from eh_gym.envs.sb3 import SB3VecEnv
from eh_gym.model import PRESETS

ID = "EnergyHarvest-v0"
matplotlib.use("agg")


@pytest.mark.parametrize("preset", PRESETS)
def test_both_checkers_pass_without_warnings(preset):
    env = gym.make(ID, scenario=preset)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
        check_for_sb3(env)


def test_physical_units_draw_only_the_advice_to_normalise_actions():
    with pytest.warns(UserWarning, match="symmetric and normalized") as caught:
        check_env(gym.make(ID, units="physical").unwrapped)
    assert len(caught) == 1


@given(scenarios())
def test_each_slot_follows_the_equations_and_conserves_bits_and_energy(scenario):
    env, s = gym.make(ID, scenario=scenario, units="physical"), scenario
    (gain, backlog, battery, _, _), _ = env.reset(seed=0)
    for asked in np.random.default_rng(0).exponential(2 * s.harvest_power, 150) - s.harvest_power / 2:
        seen, reward, _, _, info = env.step(np.array([asked]))
        power = min(max(asked, 0), battery / s.slot_duration, s.peak_power or math.inf)
        rate = s.slot_duration * s.bandwidth * math.log1p(s.coding_gap * power * gain) / math.log(s.log_base)
        kept = (battery - power * s.slot_duration) * (1 - s.leakage) ** (s.slot_duration / 86400)
        energy = max(kept + s.charge_efficiency * info["harvested_j"] - s.idle_power * s.slot_duration, 0)
        assert (info["power_w"], info["served_bits"]) == pytest.approx((power, min(rate, backlog)))
        assert seen[1] == pytest.approx(backlog - info["served_bits"] + info["arrived_bits"])
        assert seen[2] + info["overflow_j"] == pytest.approx(energy)
        assert info["overflow_j"] == 0 or seen[2] == s.battery_capacity
        assert (reward, seen[3]) == pytest.approx((-seen[1] / s.bit_rate, info["harvested_j"] / s.slot_duration))
        assert seen in env.observation_space
        gain, backlog, battery = seen[:3]


def test_scaled_units_are_an_invertible_view_of_physical_ones():
    scaled, physical = (gym.make(ID, units=units, scenario="heavy-load") for units in ("scaled", "physical"))
    units = scaled.unwrapped.units
    scaled.reset(seed=3), physical.reset(seed=3)
    for action in np.linspace(-1.5, 0.4, 300)[:, None]:
        seen, truth = scaled.step(action)[0], physical.step(units.watts(action)[None])[0]
        np.testing.assert_allclose(units.state(seen), truth, rtol=1e-5, atol=1e-6)
        np.testing.assert_allclose(units.observation(units.state(seen)), seen, rtol=1e-6)
    assert units.watts([[-1], [0], [1], [7]]) == pytest.approx([0, 10, 1010, 1010])
    assert units.action([0, 10, 1010, 1e9]).ravel() == pytest.approx([-1, 0, 1, 1])


@pytest.mark.parametrize("units", ["scaled", "physical"])
@pytest.mark.parametrize(
    "fields", [{}, {"fading": "correlated", "traffic": "on-off", "harvest": "markov"}, {"scenario": "solar"}]
)
def test_vector_equals_single_exactly_across_resets(units, fields):
    options = {"units": units, "max_episode_steps": 40, "block_slots": 9, "arrival_rate": 4, **fields}
    native, looped = (gym.make_vec(ID, 43, **options), gym.make_vec(ID, 43, vectorization_mode="sync", **options))
    assert native.metadata["autoreset_mode"] == looped.metadata["autoreset_mode"]
    np.testing.assert_equal(native.reset(seed=5), looped.reset(seed=5))
    for actions in np.random.default_rng(0).uniform(-1, 2, (100, 43, 1)).astype(np.float32):
        np.testing.assert_equal(native.step(actions), looped.step(actions))


def test_the_sb3_adapter_resets_in_the_same_step_and_keeps_the_last_observation():
    adapter, single = SB3VecEnv(gym.make_vec(ID, 3, max_episode_steps=5)), gym.make(ID, max_episode_steps=5)
    adapter.seed(10)
    np.testing.assert_array_equal(adapter.reset()[2], single.reset(seed=12)[0])
    for step in range(1, 12):
        seen, rewards, done, infos = adapter.step(np.zeros((3, 1)))
        expected, reward, _, truncated, info = single.step(np.zeros(1))
        assert done[2] == truncated == infos[2].get("TimeLimit.truncated", False) == (step % 5 == 0)
        if truncated:
            np.testing.assert_array_equal(infos[2]["terminal_observation"], expected)
            expected = single.reset()[0]
        np.testing.assert_array_equal(seen[2], expected)
        assert (rewards[2], infos[2]["power_w"]) == pytest.approx((reward, info["power_w"]))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("vector", [False, True])
def test_a_copy_made_mid_episode_goes_on_alike(clone, vector):
    options = {"fading": "correlated", "arrival_rate": 3, "render_mode": "rgb_array"}
    env = gym.make_vec(ID, 2, **options) if vector else gym.make(ID, **options)
    action = np.zeros(env.action_space.shape)
    env.reset(seed=1), env.step(action), env.render()
    twin = clone(env)
    np.testing.assert_equal([env.step(action)[:2] for _ in range(2100)], [twin.step(action)[:2] for _ in range(2100)])
    np.testing.assert_equal(env.reset(), twin.reset())


@pytest.mark.parametrize("vector", [False, True])
def test_bad_calls_name_the_cause_and_change_nothing(vector):
    env = gym.make_vec(ID, 2) if vector else gym.make(ID)
    good = np.zeros(env.action_space.shape)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(good)
    env.reset(seed=0)
    twin, last_is_nan = copy.deepcopy(env), good.copy()
    last_is_nan[-1] = np.nan
    for action, cause in [
        (last_is_nan, "NaN"),
        (np.zeros(3), "shape"),
        (0.0, "shape"),
        ("x", "numbers"),
        (None, "numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            env.step(action)
    for options in ({"initial_charge": 2}, {"charge": 1}):
        with pytest.raises(InputError, match="charge"):
            env.reset(seed=9, options=options)
    np.testing.assert_equal([env.step(good + np.inf), env.reset()], [twin.step(good + 1), twin.reset()])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "heavy"}, "preset"),
        ({"units": "si"}, "units"),
        ({"speed": 1}, "speed"),
        ({"num_envs": 10**9}, "num_envs"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make_vec(ID, **options)


def test_views_change_with_the_state():
    for mode in ("ansi", "rgb_array"):
        env = gym.make(ID, render_mode=mode)
        env.reset(seed=0)
        before = env.render()
        env.step([0.3])
        assert not np.array_equal(before, env.render())
        assert before.shape == (480, 640, 3) if mode == "rgb_array" else before.split()[:2] == ["queue", "0.000"]
