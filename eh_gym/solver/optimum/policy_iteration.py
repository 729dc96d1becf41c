"""Policy iteration, with a block's thousands of slots crossed in a few implicit steps.

The queue moves in tens of slots and the battery in tens of thousands, so stepping slot by slot crawls. Over a
stage of m slots under a fixed policy, with Z = m·(P − I),

    Pᵐ ≈ (I + (1 − 2a)·Z)·(I − a·Z)⁻²        a = 1 − √((m + 1)/(2m))

This is exact for m = 1, matches Pᵐ to second order, so that it adds no variance, and damps the queue's fast
modes. It costs one banded factorisation. GMRES then finds the value at a block's start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gmres, splu
from threadpoolctl import threadpool_limits

from eh_gym.model import PacketRadio, Scenario
from eh_gym.model.variants import by_part
from eh_gym.solver.optimum.ideal import MDP
from eh_gym.solver.optimum.packets import PacketMDP
from eh_gym.solver.optimum.process import Process, Slot
from eh_gym.solver.optimum.saturated import has_one_axis, solve_saturated
from eh_gym.solver.optimum.solution import TOLERANCE, Grid, Solution, warned
from eh_gym.support.progress import task

_MAX_ITERATIONS = 20
_LEAK = 1e-11  # Keeps the preconditioner regular where a lattice of charges falls into separate classes.
_FEW_SLOTS = 12  # A stage this short is stepped through.
_WIDEST_BAND = 400
_SWING = 0.1  # Iterations that end unsettled, with a cost this far above their best, have lost their way.
_LEAST_STEP = 1e-3
_TOLERANCE = 3e-4  # On the relative change in mean delay.


def _factorised(matrix: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves with ``matrix``. It is banded, unless a slot can cross much of the battery."""
    entries = matrix.tocoo()
    offsets = entries.row - entries.col
    below, above = max(offsets.max(), 0), max(-offsets.min(), 0)
    if below + above > _WIDEST_BAND and matrix.nnz < 40 * matrix.shape[0]:
        return splu(sparse.csc_matrix(matrix)).solve
    band = np.zeros((2 * below + above + 1, matrix.shape[0]), order="F")
    band[below + above + offsets, entries.col] = entries.data
    factors, pivots, _ = lapack.dgbtrf(band, below, above, overwrite_ab=True)
    return lambda right: lapack.dgbtrs(factors, below, above, right, pivots)[0]


class _Stage:
    """The map from the value at a stage's end to the value at its start."""

    def __init__(self, step: sparse.csr_array, cost: np.ndarray, slots: int, pieces: int) -> None:
        self._pieces = slots if slots <= _FEW_SLOTS else pieces
        m = slots / self._pieces
        self._slots = m
        self._cost = cost
        self._a = 1 - np.sqrt((m + 1) / (2 * m))
        self._step = step if m == 1 else None
        if m > 1:
            self._solve = _factorised(sparse.eye_array(len(cost)) * (1 + self._a * m) - self._a * m * step)

    def __call__(self, value: np.ndarray, charged: bool, extra: np.ndarray | float) -> np.ndarray:
        a, cost = self._a, self._slots * (charged * self._cost + extra)
        for _ in range(self._pieces):
            if self._step is not None:
                value = cost + self._step @ value
            else:
                inner = self._solve((1 - a) * (value / a + cost))
                value = self._solve(inner - (1 / a - 2) * value + a * cost)
        return value


class _Evaluation:
    """One policy's passage through a block."""

    def __init__(self, mdp: Process, policy: np.ndarray) -> None:
        self._mdp, block = mdp, mdp.block
        arrive = sparse.kron(sparse.eye_array(mdp.shape[0]), sparse.csr_array(mdp.arrive), format="csr")
        self._blind: Slot = mdp.slot(policy[0], None)
        mean_inflow = sparse.csr_array(np.tensordot(block.harvest.weights, mdp.inflows, 1))
        total = self._blind.service @ sparse.kron(mean_inflow, sparse.eye_array(mdp.shape[1]), format="csr")
        self._stages = {}
        for level, (watts, weight) in enumerate(zip(*block.harvest, strict=True)):
            for stage, slots in enumerate(block.stages):
                context = block.context(level, stage)
                service, cost = mdp.slot(policy[context], watts)
                # One step overshoots if the battery can cross much of its range within it.
                swing = (watts + block.harvest.mean) * slots * mdp.link.slot_duration / mdp.link.capacity
                self._stages[context] = _Stage(service @ arrive, cost, slots, int(np.clip(6 * swing, 1, 6)))
                total += weight * slots * service
        # The mean generator over a block, which governs the slow modes: a good preconditioner.
        self._generator = block.slots * sparse.eye_array(mdp.size) - total @ arrive

    def sweep(
        self, value: np.ndarray, charged: bool, policy: np.ndarray | None = None, extra: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return the value one block earlier. If given ``policy``, overwrite it with the improved one.

        Each slot costs its own cost if ``charged``, and ``extra`` in any case.
        """
        mdp, block = self._mdp, self._mdp.block
        values = np.tile(value, (len(block.harvest.values), 1))
        for level, stage in np.ndindex(len(values), len(block.stages)):
            stage = len(block.stages) - 1 - stage
            context, share = block.context(level, stage), 0.5 - 0.5 / block.stages[stage]
            earlier = self._stages[context](values[level], charged, extra)
            if policy is not None:
                policy[context] = mdp.informed_table(share * earlier + (1 - share) * values[level])
            values[level] = earlier
        if policy is not None:
            policy[0] = mdp.blind_table(values)
        later = self._blind.service @ mdp.after_arrivals(mdp.before_harvest(values))
        return charged * self._blind.cost + extra + later

    def value(self, guess: np.ndarray | None, extra: np.ndarray | float = 0.0) -> tuple[np.ndarray, float]:
        """Return the relative value at a block's start, and the mean cost."""
        mdp, n = self._mdp, self._mdp.size
        anchor = n - mdp.shape[1]  # Full battery, empty queue. Its entry carries a block's total cost.
        column = sparse.csr_array((np.ones(n), (np.arange(n), np.full(n, anchor))), (n, n))
        slow = splu(sparse.csc_matrix(self._generator + column + _LEAK * sparse.eye_array(n)), permc_spec="NATURAL")
        scale = 1 + mdp.backlogs / mdp.scales.burst  # Keeps the huge backlogs from drowning out the likely ones.

        def precondition(residual: np.ndarray) -> np.ndarray:
            return slow.solve(residual) + (1 - 1 / mdp.block.slots) * residual

        def system(value: np.ndarray) -> np.ndarray:
            return value - self.sweep(value, False) + value[anchor]

        value = np.zeros(n) if guess is None else guess
        cost = self.sweep(np.zeros(n), True, extra=extra)
        operator = LinearOperator((n, n), lambda y: system(precondition(y * scale)) / scale, dtype=float)
        tolerance = 1e-7 * np.linalg.norm(cost / scale) / np.sqrt(n)
        change, _ = gmres(operator, (cost - system(value)) / scale, rtol=1e-5, atol=tolerance, restart=150, maxiter=2)
        value = value + precondition(change * scale)
        return value, value[anchor] / mdp.block.slots


class Iterated(NamedTuple):
    solution: Solution
    gain: float  # The share of the cost that was saved on the starting policy's.
    wavering: float  # The spread of the last few costs, likewise.


def iterate(
    mdp: Process, start: np.ndarray | None = None, tolerance: float = _TOLERANCE, final: bool = True
) -> Iterated:
    """Improve a policy until its cost settles. Unless it is ``final``, a finer grid is left to mend one that swings."""
    policy = mdp.first_policy() if start is None else start
    value = None
    history = list[float]()
    best, last = policy, 3 if start is None else 2  # The last is the number of costs that must agree.
    with threadpool_limits(1), task("Solving for the optimum", _MAX_ITERATIONS) as advance:
        while True:
            evaluation = _Evaluation(mdp, policy)
            value, cost = evaluation.value(value)
            history.append(cost)
            best = policy.copy() if cost == min(history) else best
            advance(1)
            wavering = float(np.ptp(history[-last:]) / abs(cost))
            if (len(history) >= 3 and wavering < tolerance) or len(history) >= _MAX_ITERATIONS:
                break
            improved = np.empty_like(policy)
            evaluation.sweep(value, True, improved)
            del evaluation  # Its factors are most of the memory.
            if len(history) < 9:
                mdp.limit_to(value)
            policy += mdp.trusted(improved - policy) * (1.0 if len(history) < 7 else 0.5)
        advance(_MAX_ITERATIONS - len(history))
        if final and cost - min(history) > _SWING * abs(min(history)) and wavering > TOLERANCE:
            del evaluation
            return _descend(mdp, best, history)
        backlog = evaluation.value(value, -mdp.regulariser)[1] if mdp.regulariser.max() > 1e-3 * abs(cost) else cost
    solution = mdp.solution(policy, backlog, len(history), wavering < TOLERANCE)
    return Iterated(solution, abs(history[0] / cost - 1), wavering)


def _descend(mdp: Process, policy: np.ndarray, history: list[float]) -> Iterated:
    """Go on from the best policy so far, with shorter steps, and keep only those that lower the cost.

    A stage's one table stands for many slots, so an improvement is not certain to be one. Where a drop is very dear,
    whole steps swing between hoarding and draining.
    """
    evaluation = _Evaluation(mdp, policy)
    value, cost = evaluation.value(None)
    improved = np.empty_like(policy)
    costs = [cost]
    step = 0.25
    evaluation.sweep(value, True, improved)
    for _ in range(_MAX_ITERATIONS):
        tried = policy + step * mdp.trusted(improved - policy)
        evaluation = _Evaluation(mdp, tried)
        new_value, cost = evaluation.value(value)
        if cost < costs[-1]:
            policy = tried
            value = new_value
            step = min(2 * step, 0.5)
            costs.append(cost)
            evaluation.sweep(value, True, improved)
        else:
            step /= 4
        if step < _LEAST_STEP or (len(costs) >= 3 and costs[-3] - costs[-1] < _TOLERANCE * abs(costs[-1])):
            break
    solution = mdp.solution(policy, costs[-1], len(history) + len(costs), settled=False)
    return Iterated(solution, abs(history[0] / costs[-1] - 1), float(np.ptp(costs[-2:]) / abs(costs[-1])))


def policy_iteration(scenario: Scenario, grid: Grid | None = None) -> Solution:
    """Solve for the optimal policy on one grid. Raises ``InputError`` if the model cannot be solved exactly."""
    with threadpool_limits(1):
        if has_one_axis(scenario):
            return warned(solve_saturated(scenario, grid or Grid()))
        return warned(iterate(process_for(scenario, grid or Grid())).solution)


@by_part
def process_for(scenario: Scenario, grid: Grid) -> Process:
    return MDP(scenario, grid)


process_for.of(PacketRadio)(PacketMDP)
