"""Stable-Baselines3 as it is really used: a model is scored as it was trained, or its user is told why not."""

import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, MaskablePPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import CallbackList, EvalCallback, EveryNTimesteps
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import eh_gym
from eh_gym import InputError
from eh_gym.envs import DiscretePower
from eh_gym.learning import CompareCallback

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def make(scenario, **fields):
    return gym.make("EnergyHarvest-v0", scenario=scenario, **fields)


def doubts(agent, scenario):
    return " ".join(eh_gym.make_agent(agent, scenario).doubts)


def spent(agent, scenario):
    return eh_gym.evaluate(agent, scenario, slots=300, replications=2)[0].mean_power_w


@pytest.mark.parametrize(("weeks", "told"), [("test", True), ("all", True), ("train", False)])
def test_a_model_that_saw_the_test_weeks_is_told(weeks, told, tmp_path):
    PPO("MlpPolicy", make("solar", weeks=weeks)).save(tmp_path / "model.zip")
    assert ("learned on the test weeks" in doubts(tmp_path / "model.zip", "solar")) == told
    assert not doubts("ppo-solar", "solar")


@pytest.mark.parametrize(("kind", "frames"), [(A2C, 1), (A2C, 2), (SAC, 1)])
def test_statistics_from_another_step_or_model_bring_a_doubt(kind, frames, small, tmp_path):
    env = VecNormalize(DummyVecEnv([lambda: make(small)]))
    options = {"buffer_size": 1000} if kind is SAC else {}
    model = kind("MlpPolicy", VecFrameStack(env, frames) if frames > 1 else env, seed=0, **options)
    for name in ("early", "late"):
        model.learn(40, reset_num_timesteps=False).save(tmp_path / f"{name}.zip")
        env.save(tmp_path / "vecnormalize.pkl")
    assert not doubts(tmp_path / "late.zip", small)
    assert "may be another model's" in doubts(tmp_path / "early.zip", small)


class Unless(gym.Wrapper):
    """Only silence is allowed after a poor channel is seen."""

    def reset(self, **options):
        self.seen, info = self.env.reset(**options)
        return self.seen, info

    def step(self, action):
        self.seen, *rest = self.env.step(action)
        return self.seen, *rest

    def action_masks(self):
        return np.arange(4) < (4 if self.seen[0] > 0.5 else 1)


def test_masks_are_applied_or_missed_aloud(small, tmp_path):
    def wrap(env):
        return Unless(DiscretePower(env, 4))

    model = MaskablePPO("MlpPolicy", wrap(make(small)))
    torch.nn.init.constant_(model.policy.action_net.bias[1:2], 50)
    model.save(tmp_path / "model.zip")
    rule = eh_gym.Policy(lambda seen: (seen[:, 0] > 0.5).astype(int), wrap=wrap)
    assert spent(eh_gym.Policy(tmp_path / "model.zip", wrap=wrap), small) == spent(rule, small)
    assert "masks" in doubts(tmp_path / "model.zip", small)


@pytest.mark.parametrize(
    ("spec", "works"),
    [
        ("!!python/name:eh_gym.envs.PowerAction ''", True),
        ("[!!python/name:eh_gym.envs.PowerAction '', gymnasium.wrappers.RecordEpisodeStatistics]", True),
        ("!!python/name:__main__.%3Clambda%3E ''", False),
        ("!!python/object/apply:functools.partial {args: []}", False),
    ],
)
def test_a_zoo_wrapper_is_rebuilt_or_refused(spec, works, small, tmp_path):
    (tmp_path / "env").mkdir()
    (tmp_path / "env" / "args.yml").write_text("algo: ppo")
    (tmp_path / "env" / "config.yml").write_text(
        f"!!python/object/apply:collections.OrderedDict\n- - - env_wrapper\n    - {spec}\n  - [vec_env_wrapper, null]"
    )
    model = PPO("MlpPolicy", make(small), seed=0)
    model.save(tmp_path / "model.zip")
    if works:
        wrapped = spent(eh_gym.Policy(model, wrap=eh_gym.envs.PowerAction), small)
        assert spent(tmp_path / "model.zip", small) == wrapped < spent(model, small)
    else:
        with pytest.raises(InputError, match="env_wrapper"):
            eh_gym.make_agent(tmp_path / "model.zip", small)


class Passing(ActorCriticPolicy):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, net_arch=[4], **options)


@pytest.mark.parametrize(
    "build",
    [
        lambda env: ARS("LinearPolicy", env, zero_policy=False),
        lambda env: ARS("MlpPolicy", env, zero_policy=False),
        lambda env: A2C(Passing, env, use_sde=True),
        lambda env: SAC("MlpPolicy", env, use_sde=True, buffer_size=10, policy_kwargs={"net_arch": [4]}),
    ],
)
def test_a_saved_model_acts_as_the_live_one(build, small, tmp_path):
    model = build(make(small))
    model.save(tmp_path / "model.zip")
    assert spent(tmp_path / "model.zip", small) == pytest.approx(spent(model, small), rel=1e-5)


def steps_in(folder):
    return [point["step"] for point in json.loads((folder / "curve.json").read_text())["points"]]


def comparing(folder):
    return CompareCallback(folder, every=10, slots=200, replications=2)


def test_a_curve_goes_on_over_several_calls_of_learn(small, tmp_path):
    model, callback = A2C("MlpPolicy", make(small)), comparing(tmp_path)
    model.learn(20, callback).learn(15, callback).learn(5, callback, reset_num_timesteps=False)
    assert steps_in(tmp_path) == [10, 20, 30, 35, 40]


def test_under_an_event_callback_it_scores_at_each_event(small, tmp_path):
    A2C("MlpPolicy", make(small)).learn(30, EveryNTimesteps(12, CallbackList([comparing(tmp_path / "a")])))
    judged = make(small, max_episode_steps=5)
    best = EvalCallback(judged, comparing(tmp_path / "b"), n_eval_episodes=1, eval_freq=7, verbose=0)
    A2C("MlpPolicy", make(small)).learn(10, best)
    assert (steps_in(tmp_path / "a"), steps_in(tmp_path / "b")) == ([12, 24], [7])


class Louder(gym.ActionWrapper):
    """It leaves no trace in either space."""

    def action(self, action):
        return np.minimum(action + 0.4, 1).astype(np.float32)


def test_the_callbacks_record_makes_a_zip_whole_until_it_learns_without_one(small, tmp_path):
    model = A2C("MlpPolicy", VecNormalize(DummyVecEnv([lambda: Louder(make(small))])), seed=0)
    model.learn(20, CompareCallback(tmp_path / "run", wrap=Louder, slots=200, replications=2))
    model.save(tmp_path / "model.zip")
    right = spent(eh_gym.Policy(model, wrap=Louder), small)
    assert right > 1.1 * spent(model, small)
    for saved in (tmp_path / "model.zip", A2C.load(tmp_path / "model.zip")):
        assert spent(saved, small) == pytest.approx(right) and not doubts(saved, small)

    model.learn(20).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="statistics are missing"):
        spent(tmp_path / "model.zip", small)


def test_a_wrap_that_cannot_be_pickled_does_not_stop_the_model_being_saved(small, tmp_path):
    unpicklable = (each for each in ())
    callback = CompareCallback(tmp_path, wrap=lambda env: unpicklable and env, slots=200, replications=2)
    model = A2C("MlpPolicy", make(small), seed=0).learn(5, callback)
    model.save(tmp_path / "model.zip")
    assert spent(tmp_path / "model.zip", small) == pytest.approx(spent(model, small))
