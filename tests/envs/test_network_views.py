"""The central, PettingZoo and shared views are one engine."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO

import eh_gym
from eh_gym import InputError
from eh_gym.envs import VectorNodes
from eh_gym.envs.sb3 import SB3VecEnv
from eh_gym.learning import train

ID = "EnergyHarvest/Network-v0"
pytestmark = pytest.mark.filterwarnings("ignore::eh_gym.ScenarioWarning")


@pytest.mark.parametrize("access", ["scheduled", "aloha"])
def test_pettingzoos_own_tests(access):
    def make():
        return eh_gym.parallel_env("Short", nodes=3, access=access, max_cycles=40)

    parallel_api_test(env := make(), num_cycles=100)
    parallel_seed_test(make)
    assert env.observation_space("node_1") is env.observation_space("node_1")


def test_the_views_agree_slot_by_slot():
    central, parallel, vector = gym.make(ID), eh_gym.parallel_env("Network"), gym.make_vec(ID, 2)
    shared = VectorNodes(gym.make_vec(ID, 2))
    for env in (central, parallel, vector, shared):
        env.reset(seed=5)
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 2, 8)).astype(np.float32):
        seen, mean, *_ = central.step(actions[0])
        own, rewards, _, _, infos = parallel.step({f"node_{i}": actions[0, i : i + 1] for i in range(8)})
        by_copy, by_node = vector.step(actions)[0], shared.step(actions.reshape(-1, 1))
        assert seen.tolist() == parallel.state().tolist() == by_copy[0].tolist() == by_node[0][:8].ravel().tolist()
        assert own["node_3"].tolist() == seen[18:24].tolist() and list(rewards.values()) == by_node[1][:8].tolist()
        assert mean == pytest.approx(np.mean(by_node[1][:8]))
        assert sum(each["power_w"] > 0 for each in infos.values()) <= 2
    assert len(set(rewards.values())) > 1


def test_our_adapter_keeps_truncation_and_seeds():
    def played(seed):
        env = SB3VecEnv(eh_gym.parallel_env("Network", max_cycles=5))
        env.seed(seed), env.reset()
        return [env.step(np.full((8, 1), 0.5, np.float32)) for _ in range(5)]

    *before, (seen, _, done, infos) = played(1)
    assert done.all() and not any(step[2].any() for step in before)
    assert all(each["TimeLimit.truncated"] and each["terminal_observation"].shape == (6,) for each in infos)
    assert seen.tolist() == played(1)[-1][0].tolist() != played(2)[-1][0].tolist()


def test_a_central_model_is_scored_as_it_acts(tmp_path):
    model = PPO("MlpPolicy", gym.make(ID), seed=0)
    model.policy.action_net.bias.data += 0.3
    model.save(tmp_path / "central.zip")
    env = gym.make_vec(ID, 64)
    seen, rewards = env.reset(seed=0)[0], []
    for _ in range(600):
        seen, reward, *_ = env.step(model.predict(seen, deterministic=True)[0])
        rewards.append(reward)
    found = eh_gym.evaluate(tmp_path / "central.zip", "Network", slots=1000, replications=32)[0]
    assert found.score == pytest.approx(-np.mean(rewards[100:]), rel=0.03) and "every node" in found.about
    with pytest.raises(InputError, match="runs 8 nodes, not 4"):
        eh_gym.make_agent(model, "Network", nodes=4)


@pytest.mark.parametrize(
    ("algorithm", "steps", "most"), [pytest.param("es", 10**7, 0.1, marks=pytest.mark.slow), ("ppo", 1, np.inf)]
)
def test_a_shared_policy_trains_and_runs_at_another_size(algorithm, steps, most, tmp_path):
    changes = {"envs": 32} if algorithm == "ppo" else {"population": 32}
    run = train(algorithm, "Network", steps=steps, out=tmp_path / "run", eval_slots=1000, changes=changes)
    larger = eh_gym.evaluate(["index", run.folder], "Network", nodes=64, channels=16, slots=1000, replications=4)
    assert run.results.gap(algorithm)[0] < most and larger.gap(str(run.folder))[0] < most
    assert "plain track" in larger[1].about and any("nodes was 8" in note for note in larger.warnings)
