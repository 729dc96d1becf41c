"""A grid of training runs, and one leaderboard over their seeds."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eh_gym.agents import default_agents
from eh_gym.agents.registry import YARDSTICKS
from eh_gym.evaluation import Results, evaluate
from eh_gym.evaluation.evaluate import overload
from eh_gym.evaluation.simulation import available_cores
from eh_gym.evaluation.statistics import interval
from eh_gym.learning.recipes import RECIPES
from eh_gym.learning.run_folder import Settings, is_finished, load_curve
from eh_gym.learning.training import FINAL_SEED, monitor
from eh_gym.model import Scenario
from eh_gym.reports.dashboard import write_mean_over_seeds, write_references
from eh_gym.reports.leaderboard import Standing, save_leaderboard
from eh_gym.studies.jobs import run_locally, run_on_dask
from eh_gym.support.errors import InputError, warn, whole
from eh_gym.support.files import claim_folder, to_json, write_atomic
from eh_gym.support.progress import task

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Sweep:
    standings: list[Standing]
    trained: int
    skipped: int  # Jobs that had already finished.
    failures: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}


def sweep(
    algorithms: Sequence[str],
    scenarios: dict[str, Scenario],
    seeds: Sequence[int],
    out: Path,
    steps: int | None = None,
    eval_slots: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Train whatever ``out`` does not already hold, and write the leaderboard there."""
    workers = available_cores() if workers is None else whole("workers", workers, 1, 1024)

    def job(name: str, place: str, seed: int) -> Settings:
        return Settings.checked(name, scenarios[place], steps, seed, eval_slots)

    jobs = {out / "{}-{}-seed{}".format(*key): job(*key) for key in itertools.product(algorithms, scenarios, seeds)}
    for folder, settings in jobs.items():
        if (folder / "settings.json").exists() and Settings.load(folder).to_dict() != settings.to_dict():
            raise InputError(f"{folder} holds a run with other settings: choose another --out")
    for reason in filter(None, map(overload, scenarios.values())):
        warn(reason)
    claim_folder(out, overwrite=True)

    waiting = {folder: settings for folder, settings in jobs.items() if not is_finished(folder)}
    failures = {}
    with task("Training", max(len(waiting), 1)) as advance:
        for folder, error in run_on_dask(waiting, scheduler) if scheduler else run_locally(waiting, workers):
            if error is not None:
                failures[folder.name] = f"{type(error).__name__}: {error}"
            advance(1)

    standings, curves = [], {}
    for place in scenarios:
        finished = {name: _finished_like(job(name, place, 0), out, f"{name}-{place}-seed") for name in RECIPES}
        for name, runs in finished.items():
            if runs:
                curves[place, name] = [load_curve(folder) for folder in runs]
                standings.append(_over_seeds(place, name, runs))
                write_mean_over_seeds(out / "mean" / f"{name}-{place}", curves[place, name])
        if any(finished.values()):
            longest = max(
                (job(name, place, 0) for name in RECIPES if finished[name]), key=lambda each: each.recipe.steps
            )
            standings += _references(place, longest, out / "reference" / place)
    result = Sweep(standings, len(waiting) - len(failures), len(jobs) - len(waiting), failures)
    save_leaderboard(standings, curves, out)
    write_atomic(out / "leaderboard.json", to_json(result.to_dict()))
    return result


def _finished_like(job: Settings, out: Path, prefix: str) -> list[Path]:
    """Return the finished runs that differ from ``job`` in their seed alone, an earlier sweep's included."""
    runs = sorted(folder for folder in out.iterdir() if folder.name.startswith(prefix) and is_finished(folder))
    return [folder for folder in runs if Settings.load(folder)._replace(seed=job.seed).to_dict() == job.to_dict()]


def _gap(results: Results, index: int) -> tuple[float, float] | None:
    return results.gap(index) if results.reference in YARDSTICKS else None


def _over_seeds(place: str, name: str, runs: list[Path]) -> Standing:
    results = [Results.load(folder / "results.json") for folder in runs]
    seconds = float(np.median([load_curve(folder)[-1]["train/seconds"] for folder in runs]))
    unstable = sum(not each[0].stable for each in results)
    if unstable or len(runs) == 1:
        worst = min(results, key=lambda each: each[0].stable)
        return _alone(place, worst, 0, seeds=len(runs), unstable_seeds=unstable, train_seconds=seconds)
    gaps = [gap[0] for each in results if (gap := _gap(each, 0))]
    delay, delay_ci = interval([each[0].mean_delay_s or 0 for each in results])
    row = Standing(place, name, delay, delay_ci, None, None, seeds=len(runs), train_seconds=seconds)
    if len(gaps) < 2:
        return row
    gap_mean, gap_ci = interval(gaps)
    return replace(row, gap=gap_mean, gap_ci95=gap_ci, median_gap=float(np.median(gaps)), worst_gap=max(gaps))


def _alone(place: str, results: Results, index: int, **training: Any) -> Standing:
    agent = results[index]
    return Standing(
        place, agent.name, agent.mean_delay_s, agent.ci95_s, *(_gap(results, index) or (None, None)), **training
    )


def _references(place: str, job: Settings, folder: Path) -> list[Standing]:
    """Evaluate the reference agents on the learners' random numbers, unless an earlier sweep here did."""
    saved = folder / "results.json"
    results = Results.load(saved) if saved.exists() else None
    if results is None or results.scenario != job.scenario.to_dict() or job.eval_slots not in (None, results.slots):
        agents = default_agents(job.scenario)
        write_references(folder, monitor(job, agents), job.recipe.steps)
        results = evaluate(agents, job.scenario, slots=job.eval_slots, seed=FINAL_SEED)
        write_atomic(saved, to_json(results.to_dict()))
    return [_alone(place, results, index) for index in range(len(results.agents))]
