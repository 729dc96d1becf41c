"""What is known of a scenario before any agent runs. Each fact is worked out once."""

from functools import lru_cache
from typing import Any

import numpy as np

from eh_gym.model import Scenario
from eh_gym.solver.age import as_queue
from eh_gym.solver.battery import battery_limited_rate
from eh_gym.solver.bounds.age import age_lower_bound
from eh_gym.solver.bounds.delay import delay_lower_bound
from eh_gym.solver.bounds.throughput import throughput_upper_bound
from eh_gym.solver.remembered import remembered
from eh_gym.theory import max_arrival_rate

_BOUNDS: dict[str, Any] = {"delay": delay_lower_bound, "throughput": throughput_upper_bound, "age": age_lower_bound}


@lru_cache(64)
def overload(scenario: Scenario) -> str | None:
    """Return why no policy can carry the traffic, if none can."""
    outcome = "every policy drops packets" if scenario.buffer_packets else "no policy is stable"
    if scenario.goal.newest_only:
        return scenario.radio.obstacle(as_queue(scenario))
    if obstacle := scenario.radio.obstacle(scenario):
        return f"{outcome}: {obstacle}"
    if scenario.saturated:
        return None
    limit, cause = max_arrival_rate(scenario), "capacity is"
    if scenario.arrival_rate < limit:
        limited = battery_limited_rate(scenario)
        if limited is None or scenario.arrival_rate < 1.01 * limited:  # The margin is for the grid's error.
            return None
        limit, cause = limited, "with this battery, capacity is about"
    return f"{outcome}: {scenario.arrival_rate:g} packets/s arrive, and {cause} {limit:.4g}"


def best_possible(scenario: Scenario) -> float | None:
    """Return a score that no causal policy can better in the long run, if one is known."""
    if scenario.add_ons:  # They may charge the reward anything.
        return None
    bound = _BOUNDS.get(scenario.objective)
    score = bound and remembered("bound", scenario, None, lambda: {"score": bound(scenario)})["score"]
    return score if score and np.isfinite(score) else None
