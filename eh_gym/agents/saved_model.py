"""An SB3 ``.zip``, with what lies beside it. These are pickles, so they must be ones that you trust. It loads torch."""

import inspect
import pickle
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from eh_gym.agents.network import Network
from eh_gym.agents.provenance import unfinished
from eh_gym.agents.training_setup import HOW, Remains, Wrap
from eh_gym.agents.zoo import zoo_folder, zoo_wrappers
from eh_gym.envs.core import label_of, labelled
from eh_gym.support.errors import InputError
from eh_gym.support.files import read_bytes


class Saved(NamedTuple):
    policy: Any
    remains: Remains
    statistics: VecNormalize | None
    wrap: Wrap | None  # From RL Zoo's config.yml.
    doubts: tuple[str, ...]


def load_zip(path: Path, wrapped: bool = False, vec_wrapped: bool = False) -> Saved:
    """Load a model of any SB3 algorithm. The wrappers that the caller has are not looked for."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Could not deserialize")  # Schedules and the like, which are not needed.
            data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it holds no settings"
        policy = _new_policy(data)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"cannot load {path} as a Stable-Baselines3 model: {error}") from error
    doubts: tuple[str, ...] = ()
    if "eh_gym" in data and path.with_name("policy.json").is_file():
        network, scenario = Network.load(path.parent)
        doubts = unfinished(str(path), path.parent, network.training)
        if not label_of(policy.action_space):  # A checkpoint of the first format leaves these to its folder.
            labelled(policy.action_space, actions=network.actions, scenario=scenario | {"weeks": "train"})
    remains = Remains(
        data.get("_last_obs"), data.get("_last_original_obs"), policy.observation_space, "buffer_size" in data
    )
    zoo = zoo_folder(path)
    statistics, unsure = (None, ()) if vec_wrapped else _statistics(path, zoo, remains)
    return Saved(policy, remains, statistics, zoo_wrappers(zoo) if zoo and not wrapped else None, doubts + unsure)


def _new_policy(data: dict[str, Any]) -> Any:
    """Build a policy as its algorithm would."""
    kind, options = data["policy_class"], dict(data["policy_kwargs"])
    if data.get("use_sde"):
        options["use_sde"] = True
    # ARS's policies have no optimiser. A subclass may pass its arguments on without naming them.
    takes_rate = any("lr_schedule" in inspect.signature(each.__init__).parameters for each in kind.__mro__)
    return kind(data["observation_space"], data["action_space"], *[lambda _: 0.0] * takes_rate, **options)


def _statistics(path: Path, zoo: Path | None, remains: Remains) -> tuple[VecNormalize | None, tuple[str, ...]]:
    """Return the statistics named for this model, as ``CheckpointCallback`` names them, or else the folder's.

    The folder's come with a doubt, unless they were saved at the same step as the model.
    """
    own = path.with_name(re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1.pkl", path.stem, count=1))
    shared = [
        *map(path.with_name, ("vecnormalize.pkl", "vec_normalize.pkl")),
        *([zoo / "vecnormalize.pkl"] if zoo else []),
    ]
    file = next((place for place in (own, *shared) if place.is_file()), None)
    if file is None:
        return None, ()
    try:
        statistics = pickle.loads(read_bytes(file))
        assert isinstance(statistics, VecNormalize), f"it holds a {type(statistics).__name__}"
    except Exception as error:
        raise InputError(f"cannot load {file} as VecNormalize statistics: {error}") from error
    if not remains.went_through(statistics):
        return None, ()
    alone = remains.seen is None and len(list(path.parent.glob("*.zip"))) == 1
    if file == own or alone or not statistics.norm_obs or remains.ends_with(statistics):
        return statistics, ()
    return statistics, (
        f"{path} is scored with the VecNormalize statistics in {file.name}, which may be another model's, or from "
        f"another step of its training: save its own as {own.name}, or {HOW}",
    )
