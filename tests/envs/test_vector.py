"""The native vector environment keeps Gymnasium's promises: its own SyncVectorEnv is the second implementation."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from eh_gym import InputError, Scenario, envs
from eh_gym.envs.sb3 import SB3VecEnv
from eh_gym.model import RicianFading

ID = "EnergyHarvest-v0"
FIELDS = {"fading": "correlated", "traffic": "on-off", "block_slots": 9, "arrival_rate": 4, "battery_capacity": 300}
WRAPPERS = {
    "none": (lambda env: env, lambda env: env),
    "power": (envs.PowerAction, envs.VectorPowerAction),
    "level": (lambda env: envs.WaterLevelAction(env, 5), lambda env: envs.VectorWaterLevelAction(env, 5)),
    "discrete": (envs.DiscretePower, envs.VectorDiscretePower),
}


def assert_alike(got, wanted):
    if isinstance(wanted, dict):
        assert got.keys() == wanted.keys()
    if isinstance(wanted, dict | tuple) or (isinstance(wanted, np.ndarray) and wanted.dtype == object):
        for key in wanted if isinstance(wanted, dict) else range(len(wanted)):
            assert_alike(got[key], wanted[key])
    elif wanted is None:
        assert got is None
    else:
        np.testing.assert_allclose(got, wanted, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", WRAPPERS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("carry_over", [False, True])
def test_every_autoreset_mode_and_mask_steps_as_gymnasiums_own(carry_over, mode, kind):
    single, vector = WRAPPERS[kind]
    options = FIELDS | {"max_episode_steps": 23, "initial_charge": "random", "carry_over": carry_over}
    native = vector(gym.make_vec(ID, 5, autoreset_mode=mode, **options))
    sync = gym.make_vec(ID, 5, "sync", {"autoreset_mode": mode}, [single], **options)
    assert_alike(native.reset(seed=3), sync.reset(seed=3))
    rng = np.random.default_rng(0)
    sync.action_space.seed(0)
    for step in range(150):
        actions = sync.action_space.sample()
        wanted = sync.step(actions)
        assert_alike(native.step(actions), wanted)
        mask = (rng.random(5) < 0.04) | (wanted[3] & (mode is AutoresetMode.DISABLED))
        if mask.any():
            seed = step if step % 3 == 0 else None
            assert_alike(*(each.reset(seed=seed, options={"reset_mask": mask.copy()}) for each in (native, sync)))


def test_a_finished_copy_must_be_reset_when_autoreset_is_disabled():
    native = gym.make_vec(ID, 2, autoreset_mode="Disabled", max_episode_steps=1)
    native.reset(seed=4), native.step(np.zeros((2, 1)))
    with pytest.raises(gym.error.ResetNeeded):
        native.step(np.zeros((2, 1)))
    assert native.np_random_seed == 4


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_sb3_gets_each_copys_options_and_episodes(mode):
    adapter = SB3VecEnv(
        RecordEpisodeStatistics(gym.make_vec(ID, 2, max_episode_steps=9, autoreset_mode=mode, **FIELDS))
    )
    adapter.seed(0)
    adapter.set_options([{"initial_charge": 0.2}, {}])
    assert adapter.reset()[:, 2] == pytest.approx([0.2, 0.5])
    steps = [adapter.step(np.zeros((2, 1))) for _ in range(9)]
    for copy, info in enumerate(steps[-1][3]):
        assert info["episode"]["r"] == pytest.approx(sum(step[1][copy] for step in steps))
        assert info["terminal_observation"][3] == pytest.approx(np.log1p(info["harvested_j"] / 0.05))
    assert not steps[-1][0][:, 1].any()
    adapter.set_options([{"scenario": "heavy-load"}, {}])
    with pytest.raises(InputError, match="one scenario"):
        adapter.reset()


def test_each_copy_has_its_own_frame():
    native, single = gym.make_vec(ID, 3, render_mode="ansi"), gym.make(ID, render_mode="ansi")
    native.reset(seed=0), single.reset(seed=2)
    for _ in range(5):
        native.step(np.zeros((3, 1))), single.step(np.zeros(1))
    frames = native.render()
    assert frames[2] == single.render() and len(set(frames)) == 3
    native.reset(seed=7, options={"reset_mask": np.array([False, False, True])}), single.reset(seed=9)
    assert native.render() == (*frames[:2], single.render())


@pytest.mark.parametrize("units", ["scaled", "physical"])
def test_a_scenario_option_holds_for_one_episode_and_an_assigned_one_for_all(units):
    env, heavy = gym.make(ID, units=units), gym.make(ID, units=units, scenario="heavy-load", battery_capacity=9e4)
    scenario = heavy.unwrapped.scenario
    np.testing.assert_equal(env.reset(seed=1, options={"scenario": scenario}), heavy.reset(seed=1))
    np.testing.assert_equal(*([each.step([0.3]) for _ in range(50)] for each in (env, heavy)))
    assert env.observation_space == heavy.observation_space
    env.reset()
    assert env.unwrapped.scenario == Scenario()
    env.unwrapped.scenario = scenario
    env.reset(), env.reset()
    assert env.unwrapped.scenario == scenario


def test_random_scenarios_follow_the_seed_and_stay_in_range():
    env = envs.RandomScenario(gym.make(ID), arrival_rate=(0.2, 0.5), block_slots=(5, 7), fading=["rayleigh", "rician"])

    def drawn(seed):
        return [(env.reset(seed=None if i else seed), env.unwrapped.scenario)[1] for i in range(40)]

    first = drawn(0)
    assert first == drawn(0) != drawn(1)
    assert 0.2 < min(each.arrival_rate for each in first) < 0.25 < 0.45 < max(each.arrival_rate for each in first) < 0.5
    assert {each.block_slots for each in first} == {5, 6, 7} and len({each.fading for each in first}) == 2
    for ranges, cause in (({"arival_rate": (1, 2)}, "did you mean"), ({"coding_gap": (0.5, 2)}, "coding_gap")):
        with pytest.raises(InputError, match=cause):
            envs.RandomScenario(gym.make(ID), **ranges)


def test_specs_go_through_json(small, small_file):
    for options in (
        {"scenario": small, "fading": RicianFading(k_factor=2)},
        {"scenario": small_file, "leakage": np.float32(0.5)},
    ):
        env = envs.DiscretePower(
            envs.RandomScenario(gym.make(ID, **options), arrival_rate=(0.2, 0.4)), np.array([0, 2.0])
        )
        twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
        np.testing.assert_equal([twin.reset(seed=0), twin.step(1)], [env.reset(seed=0), env.step(1)])
        assert twin.unwrapped.scenario == env.unwrapped.scenario
    assert "SameStep" in gym.make_vec(ID, 2, scenario=small, autoreset_mode=AutoresetMode.SAME_STEP).spec.to_json()


@pytest.mark.parametrize("action", [8, -1, 0.5, [1]])
def test_a_discrete_action_out_of_range_is_refused(action):
    env = envs.DiscretePower(gym.make(ID))
    env.reset(seed=0)
    with pytest.raises(InputError, match="below 8"):
        env.step(action)


def test_an_unknown_argument_is_refused_in_the_words_that_torchrl_looks_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(ID, frameskip=1)
