"""Paired long-run simulation, and its statistics."""

from eh_gym.evaluation.evaluate import evaluate
from eh_gym.evaluation.results import AgentResult, Results

__all__ = ["AgentResult", "Results", "evaluate"]
