"""One training run, from settings to a finished folder."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from eh_gym.agents import Agent, default_agents
from eh_gym.agents.registry import YARDSTICKS, yardstick
from eh_gym.agents.trained import Trained
from eh_gym.evaluation import Results, evaluate
from eh_gym.evaluation.evaluate import MAX_SLOTS, overload, settling_slots
from eh_gym.learning.learner import Learner
from eh_gym.learning.run_folder import Settings, is_finished, save_curve
from eh_gym.model import Scenario
from eh_gym.reports.comparison import comparison_table, save_comparison
from eh_gym.reports.dashboard import GAP, Board, scalars, write_references
from eh_gym.reports.water_levels import level_figure
from eh_gym.support.errors import InputError, ScenarioWarning, warn
from eh_gym.support.files import PathLike, claim_folder, write_atomic
from eh_gym.support.progress import task

CHECKPOINTS = 10
_REFILL_STEPS = 16
# Training, the learning curve and the final table each have random numbers of their own. The last weights are
# kept, so no checkpoint is ever selected on either evaluation.
CURVE_SEED, FINAL_SEED = 1001, 3003


class Run(NamedTuple):
    folder: Path
    results: Results


def train(
    algorithm: str = "ppo",
    scenario: Scenario | PathLike | None = None,
    *,
    steps: int | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    eval_slots: int | None = None,
    **fields: Any,
) -> Run:
    """Train an agent, compare it with the reference agents, and return its folder and that comparison.

    Args:
        algorithm: ``ppo``, ``sac``, ``td3``, or one of the ablations in ``RECIPES``.
        steps: decisions to learn from; the recipe's by default.
        seed: 0 by default. The same seed repeats the run.
        out: the run folder, which must be new or empty. By default, a new one under ``runs``.
        resume: go on from the folder's last checkpoint, with the folder's own settings.
        eval_slots: slots in each replication of the final comparison.
    """
    settings = Settings.checked(algorithm, Scenario.load(scenario, **fields), steps, seed or 0, eval_slots)
    folder = settings.default_folder(fresh=not resume) if out is None else Path(out)
    if resume:
        asked, settings = settings, Settings.load(folder)
        given = {
            "algorithm": algorithm != settings.name,
            "scenario": (scenario is not None or bool(fields)) and asked.scenario != settings.scenario,
            "number of steps": steps not in (None, settings.recipe.steps),
            "seed": seed not in (None, settings.seed),
        }
        if any(given.values()):
            raise InputError(
                f"{folder} was started with another {max(given, key=given.__getitem__)}: leave it out to resume"
            )
    else:
        claim_folder(folder, hint="pass --resume to go on with that run, or choose another --out")
    return Run(folder, run(settings, folder))


def run(settings: Settings, folder: Path, alone: bool = True, threads: int | None = None) -> Results:
    """Start or continue a run. One of many in a sweep (not ``alone``) leaves the baselines to the sweep."""
    if is_finished(folder):
        return Results.load(folder / "results.json")
    scenario = settings.scenario
    if reason := overload(scenario):
        warn(reason)
    if not (folder / "settings.json").exists():
        settings.save(folder)
    rivals = default_agents(scenario) if alone else [agent for agent in [yardstick(scenario)] if agent]
    users_threads = torch.get_num_threads()
    torch.set_num_threads(1)  # The networks are too small to gain from more, and one thread repeats exactly.
    try:
        with Board(folder) as board:
            learner = Learner(settings.recipe, scenario, settings.seed)
            _learn(settings, learner, folder, board, rivals, alone, threads)
            agent = Trained(scenario, learner.network(), settings.name)
            best = (rivals or [agent])[0].name
            results = evaluate(
                [agent, *rivals], scenario, slots=settings.eval_slots, seed=FINAL_SEED, reference=best, threads=threads
            )
            title = f"{settings.name} on {scenario.label}, seed {settings.seed}"
            row = {"algorithm": settings.name, "scenario": scenario.label, "seed": settings.seed, "hold": learner.hold}
            row |= {"steps": settings.recipe.steps, "learning_rate": settings.recipe.learning_rate}
            board.add_settings(row, scalars(results, agent.name), learner.model.num_timesteps)
            board.writer.add_text("results", comparison_table(results, title).markdown())
    finally:
        torch.set_num_threads(users_threads)
    save_comparison(results, title, folder)
    return results


def monitor(settings: Settings, agents: list[Agent], threads: int | None = None) -> Results:
    """Return the shorter evaluation behind the learning curve. It never sees the test weeks."""
    scenario = settings.scenario.for_training()
    slots = min(int(np.clip(10 * settling_slots(scenario) + 10, 10**6, 2 * 10**6)), settings.eval_slots or MAX_SLOTS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)  # The final comparison gives the same ones.
        moved = [agent.name if agent.scenario != scenario else agent for agent in agents]
        count = 32 if settings.recipe.actions == "water-level" else 4  # Other networks run in every slot.
        return evaluate(moved, scenario, slots=slots, replications=count, seed=CURVE_SEED, threads=threads)


def _learn(
    settings: Settings,
    learner: Learner,
    folder: Path,
    board: Board,
    rivals: list[Agent],
    alone: bool,
    threads: int | None,
) -> None:
    total, checkpoint = settings.recipe.steps, folder / "model.zip"
    curve: list[dict[str, float]] = learner.restore(checkpoint) if checkpoint.exists() else []
    references = monitor(settings, rivals, threads) if rivals else None
    if alone and references:
        write_references(folder / "reference", references, total)
    best = references[0].mean_delay_s if references and references.reference in YARDSTICKS else None
    pictured = [agent for agent in rivals if agent.name != "clairvoyant"][:1]
    board.add_layout(has_gap=bool(best))
    for point in curve:
        board.add(point)

    def record(seconds: float) -> None:
        step, network = learner.model.num_timesteps, learner.network()
        agent = Trained(settings.scenario.for_training(), network, settings.name)
        results = monitor(settings, [agent], threads)
        spent = seconds + (curve[-1]["train/seconds"] if curve else 0)
        point = {"step": step, "train/seconds": spent, **scalars(results, agent.name)}
        if best and results[0].mean_delay_s is not None:
            point[GAP] = 100 * (results[0].mean_delay_s / best - 1)
        if learner.price is not None:
            point["train/energy_price"] = learner.price
        point |= {tag: float(value) for tag, value in learner.model.logger.name_to_value.items() if np.isfinite(value)}
        curve.append(point)
        network.save(folder, settings.scenario.to_dict())
        write_atomic(checkpoint, learner.checkpoint(curve))
        save_curve(folder, curve)
        board.writer.add_figure("policy/water_level", level_figure([agent, *pictured]), step, close=False)
        board.add(point)

    done = learner.model.num_timesteps
    if done < total:
        with task(f"Training {settings.name}", total) as advance:
            advance(done)
            learner.model.learn(
                total - done, _Checkpoints(total, record, advance), log_interval=10**12, reset_num_timesteps=False
            )
    save_curve(folder, curve)


class _Checkpoints(BaseCallback):
    """Calls ``record`` between updates, at each tenth of the run. Every seed has the same grid of steps."""

    def __init__(self, total: int, record: Callable[[float], None], advance: Callable[[float], None]) -> None:
        super().__init__()
        self._total, self._record, self._advance = total, record, advance

    def _tenth(self) -> int:
        return CHECKPOINTS * self.model.num_timesteps // self._total

    def _on_training_start(self) -> None:
        self._last, self._since = self._tenth(), time.process_time()
        if isinstance(self.model, OffPolicyAlgorithm):
            # A checkpoint holds no replay buffer, so gather a few steps before updating from it again.
            self._gradient_steps, self._refilled = (
                self.model.gradient_steps,
                self.model.num_timesteps + _REFILL_STEPS * self.training_env.num_envs,
            )

    def _on_rollout_end(self) -> None:
        if isinstance(self.model, OffPolicyAlgorithm) and self.model.num_timesteps < self._refilled:
            self.model.gradient_steps = 0

    def _on_rollout_start(self) -> None:
        if isinstance(self.model, OffPolicyAlgorithm):
            self.model.gradient_steps = self._gradient_steps
        if self._tenth() > self._last:
            self._on_training_end()

    def _on_step(self) -> bool:
        self._advance(self.training_env.num_envs)
        return True

    def _on_training_end(self) -> None:
        self._record(time.process_time() - self._since)
        self._last, self._since = self._tenth(), time.process_time()
