"""Paired long-run simulation, and its statistics."""

from eh_gym.evaluation.evaluate import evaluate
from eh_gym.evaluation.results import AgentResult, Results
from eh_gym.evaluation.tasks import TASKS, Score, Task

__all__ = ["TASKS", "AgentResult", "Results", "Score", "Task", "evaluate"]
