"""Programs and saved models that name a module by its released path go on working."""

import importlib
import pickle
import subprocess
import sys

import pytest

import eh_gym
from eh_gym.aliases import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_leads_to_the_new_thing(old):
    (module, _, name), (home, _, new_name) = old.partition(":"), MOVED[old].partition(":")
    before, now = (importlib.import_module(f"eh_gym.{each}") for each in (module, home))
    names = [name] if name else [each for each in vars(now) if not each.startswith("__")]
    assert names and all(getattr(before, each) is getattr(now, new_name or each) for each in names)


def test_an_old_module_does_not_hide_the_function_of_its_name():
    from eh_gym.solver.policy_iteration import policy_iteration

    assert eh_gym.solver.policy_iteration is policy_iteration
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("eh_gym.solver.no_such_module")


def test_a_pickle_finds_a_class_that_moved():
    assert pickle.loads(b"ceh_gym.envs.valuation\nValuation\n.").__module__ == "eh_gym.learning.shaping.valuation"


def test_every_public_name_loads_and_the_wrappers_need_no_torch():
    code = "import sys; from eh_gym.envs import *; from eh_gym.agents import *; SlotReward, Policy; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "eh_gym.learning.shaping.slot_reward" in loaded and "torch" not in loaded
