"""``eh_gym.evaluate``."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from eh_gym.agents import Agent, default_agents, make_agent
from eh_gym.agents.registry import YARDSTICKS
from eh_gym.evaluation.results import Results
from eh_gym.evaluation.simulation import simulate
from eh_gym.evaluation.statistics import delays, diverges, summarise
from eh_gym.model import Scenario
from eh_gym.model.recording import DAY_S
from eh_gym.model.stream import seed_keys
from eh_gym.solver.battery import battery_limited_rate
from eh_gym.support.errors import InputError, unknown, warn, whole
from eh_gym.support.files import PathLike
from eh_gym.theory import max_arrival_rate

DEFAULT_SLOTS, MAX_SLOTS, MAX_REPLICATIONS, MAX_SEED = 4_000_000, 10**12, 16_384, 2**63


def overload(scenario: Scenario) -> str | None:
    """Return why no policy can be stable, if the arrivals are past capacity."""
    limit, cause = max_arrival_rate(scenario), "capacity is"
    if scenario.arrival_rate < limit:
        limited = battery_limited_rate(scenario)
        if limited is None or scenario.arrival_rate < 1.01 * limited:  # The margin is for the grid's error.
            return None
        limit, cause = limited, "with this battery, capacity is about"
    return f"no policy is stable: {scenario.arrival_rate:g} packets/s arrive, and {cause} {limit:.4g}"


def evaluate(
    agents: Any = None,
    scenario: Scenario | PathLike | None = None,
    *,
    slots: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    reference: str | None = None,
    threads: int | None = None,
    **fields: Any,
) -> Results:
    """Simulate agents on the same random numbers, and return their long-run figures.

    Args:
        agents: anything that ``make_agent`` takes, a list of such, or a dict of them by name. By default, the
            reference agents.
        scenario: a preset's name, a TOML file or a ``Scenario``, with ``fields`` overriding it. By default,
            the one that the first ready-made agent was made for, else the default preset.
        slots: in each replication; 4 million by default, of which the first tenth is a warm-up. Replications
            of a recorded harvest start evenly through it, and by default cover it once after warming up.
        replications: 64 by default, or 32 for a recorded harvest.
        reference: the agent that differences are from: by default ``optimal`` or ``clairvoyant``, else the first.
        threads: all cores by default. The result does not depend on it.
    """
    sources = _as_list(agents)
    ready = [source.scenario for _, source in sources if isinstance(source, Agent)]
    scenario = Scenario.load(ready[0] if scenario is None and ready else scenario, **fields)
    default_count = 64 if scenario.harvest_file is None else 32
    count = whole("replications", default_count if replications is None else replications, 2, MAX_REPLICATIONS)
    periods, start = plan(scenario, slots, count)
    keys = seed_keys(whole("seed", seed, 0, MAX_SEED), count)
    threads = None if threads is None else whole("threads", threads, 1, 1024)
    overloaded = overload(scenario)
    notes = [
        note
        for note in (overloaded, _too_short(scenario, periods[0]), _too_few(scenario, count * sum(periods[1:])))
        if note
    ]
    for note in notes:
        warn(note)

    made = default_agents(scenario) if agents is None else [_ready(source, scenario) for _, source in sources]
    names = _distinct(
        [name or agent.name for (name, _), agent in zip(sources or [(None, None)] * len(made), made, strict=True)]
    )
    if reference is None:
        reference = next((name for name in YARDSTICKS if name in names), names[0])
    if reference not in names:
        raise unknown("reference agent", reference, names)

    records = simulate(scenario, made, keys, periods, start=start, threads=threads)
    runs = [
        None if overloaded or diverges(each, periods, scenario) else delays(each, periods, scenario) for each in records
    ]
    base, measured = runs[names.index(reference)], sum(periods[1:])
    rows = tuple(
        summarise(name, record, measured, run, base, scenario)
        for name, record, run in zip(names, records, runs, strict=True)
    )
    return Results(scenario.to_dict(), sum(periods), periods[0], count, int(seed), reference, rows, tuple(notes))


def _as_list(agents: Any) -> list[tuple[str | None, Any]]:
    if agents is None:
        return []
    if isinstance(agents, Mapping):
        pairs: list[tuple[str | None, Any]] = [(str(name), source) for name, source in agents.items()]
    else:
        single = isinstance(agents, str | os.PathLike) or not isinstance(agents, list | tuple)
        pairs = [(None, source) for source in ([agents] if single else agents)]
    if not pairs:
        raise InputError("there are no agents to evaluate")
    return pairs


def _ready(source: Any, scenario: Scenario) -> Agent:
    if not (isinstance(source, Agent) and source.name):
        return make_agent(source, scenario)
    if source.scenario != scenario:
        warn(f"agent {source.name!r} was made for another scenario, and may do badly on this one")
    return source


def _distinct(names: list[str]) -> list[str]:
    return [f"{name} ({names[:i].count(name) + 1})" if name in names[:i] else name for i, name in enumerate(names)]


def settling_slots(scenario: Scenario) -> int:
    """Return the slots in which the starting charge stops mattering: the time that the harvest takes to fill
    the battery, and under a recorded harvest three days more.
    """
    seconds = scenario.battery_capacity / scenario.harvest_power + (3 * DAY_S if scenario.harvest_file else 0)
    return int(seconds / scenario.slot_duration)


def _too_short(scenario: Scenario, warmup: int) -> str | None:
    needed = settling_slots(scenario)
    if warmup >= needed:
        return None
    return f"the run is too short for the battery to settle: its warm-up is {warmup:,} slots, and needs {needed:,}"


def _too_few(scenario: Scenario, slots: int) -> str | None:
    packets, blocks = slots * scenario.packets_per_slot, slots / scenario.block_slots
    if packets < 500:
        return f"the run is too short to trust: it expects only {packets:.3g} packets in all"
    if blocks < 50 and scenario.harvest_file is None and len(scenario.harvest_distribution().values) > 1:
        return f"the run is too short to trust: it spans only {blocks:.3g} blocks of harvest in all"
    return None


def plan(scenario: Scenario, slots: int | None, count: int) -> tuple[list[int], np.ndarray | None]:
    """Return the lengths of the warm-up and of four measured periods, and where lanes start in a recording."""
    recording, start = scenario.recording(), None
    total = DEFAULT_SLOTS if slots is None else whole("slots", slots, 100, MAX_SLOTS)
    warmup = total // 10
    if recording is not None:
        share = recording.duration_s / scenario.slot_duration / count
        warmup = min(settling_slots(scenario), int(30 * DAY_S / scenario.slot_duration))
        total, warmup = (warmup + max(round(share), 100), warmup) if slots is None else (total, min(warmup, total // 2))
        start = (np.arange(count) * share - warmup) % (share * count)
    return np.diff(np.linspace(warmup, total, 5).round().astype(int), prepend=0).tolist(), start
