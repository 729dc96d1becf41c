import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env

from eh_gym import InputError, envs

ID = "EnergyHarvest-v0"
PAIRS = {
    "power": (envs.PowerAction, envs.VectorPowerAction, {}),
    "level": (envs.WaterLevelAction, envs.VectorWaterLevelAction, {"hold": 25}),
}


@pytest.mark.parametrize("kind", PAIRS)
def test_compiled_vector_wrappers_match_the_plain_loop(kind, small):
    plain, vector, options = PAIRS[kind]
    single = envs.EnergyPrice(plain(gym.make(ID, scenario=small, max_episode_steps=260), **options))
    batch = envs.VectorEnergyPrice(vector(gym.make_vec(ID, 1, scenario=small, max_episode_steps=260), **options))
    check_env(single)
    single.price = batch.price = 1.0
    single.reset(seed=4), batch.reset(seed=4)
    truncated = False
    while not truncated:
        action = np.random.default_rng(0).uniform(-0.3, 0.1, single.action_space.shape)
        seen, reward, _, truncated, info = single.step(action)
        seens, rewards, _, truncations, infos = batch.step(action[None])
        assert [*seen, reward, truncated] == pytest.approx([*seens[0], rewards[0], truncations[0]], rel=1e-3, abs=1e-4)
        assert list(info.values()) == pytest.approx([infos[key][0] for key in info], rel=1e-3, abs=1)
    assert single.price == pytest.approx(batch.price)
    assert batch.step(action[None])[1] == 0


def test_the_level_curve_is_the_documented_formula():
    env = envs.WaterLevelAction(gym.make(ID, scenario="heavy-load"), hold=1)
    twin = gym.make(ID, scenario="heavy-load", units="physical")
    env.reset(seed=0)
    gain, backlog, *_ = twin.reset(seed=0)[0]
    for _ in range(200):
        level = 11 * np.exp(3 * 0.2) * (backlog / 1e6) ** (0.5 - 0.35 * 0.4)
        power = min(max(level - 1 / gain, 0), np.expm1(min(backlog / 5e4, 50)) / gain)
        assert env.step(np.array([0.2, -0.4]))[4]["power_w"] == pytest.approx(power, rel=1e-3, abs=1e-3)
        gain, backlog, *_ = twin.step([power])[0]


@pytest.mark.parametrize(("action", "rises"), [(1.0, True), (-1.0, False)])
def test_the_price_rises_while_spending_exceeds_the_harvest(action, rises, small):
    env = envs.EnergyPrice(gym.make(ID, scenario=small))
    env.price = 1.0
    env.reset(seed=0, options={"initial_charge": 0.7})
    for _ in range(500):
        env.step([action])
    assert (env.price > 1) == rises


def test_wrappers_refuse_what_they_cannot_wrap():
    with pytest.raises(InputError, match="scaled units"):
        envs.WaterLevelAction(gym.make(ID, units="physical"))
    with pytest.raises(InputError, match="first"):
        envs.VectorPowerAction(envs.VectorEnergyPrice(gym.make_vec(ID, 2)))
