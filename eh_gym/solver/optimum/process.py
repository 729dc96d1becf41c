"""The average-cost Markov decision process on a grid of (battery, backlog), whatever the radio.

    θ + V_n(q, e) = cost(q) + E_g min_p E V_{n+1}(Q', E')

Here n is the slot within the block and V_n, for n > 0, depends on the block's harvest. The gain is averaged out
(Theorem 1 of Zhang and Lau). A policy is a table for each context of the block, and the same code reads it here and in
the running agent, so the predicted score is that of the policy that users get.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from eh_gym.model.dynamics import charge
from eh_gym.solver.grids.axis import hats, smoothness, transition_matrix
from eh_gym.solver.grids.blocks import Block, Schedule
from eh_gym.solver.grids.scales import Scales
from eh_gym.solver.optimum.matrix import Targets, move_matrix
from eh_gym.solver.optimum.solution import Solution


class Slot(NamedTuple):
    """A slot under a fixed policy: V ← cost + service·(V after arrivals)."""

    service: sparse.csr_array
    cost: np.ndarray


class Line(NamedTuple):
    """One axis of the grid."""

    nodes: np.ndarray
    shares: np.ndarray  # Each cell's greatest weight on cubic interpolation.


class Process(ABC):
    """Values are flat arrays over (battery, backlog), in bits × slots."""

    backlog: Any  # The axes, as a ``Solution`` holds them.
    battery: Any
    spare = 1.0

    def __init__(
        self, scales: Scales, block: Block, backlog: Line, battery: Line, arrive: np.ndarray, penalty: np.ndarray
    ) -> None:
        """``arrive`` adds a slot's arrivals, and ``penalty`` is the cost of those that do not fit, by backlog."""
        self.scales = scales
        self.scenario = scales.scenario
        self.link = scales.link
        self.block = block
        (self._q, self._q_shares), (self._e, self._most_cubic) = backlog, battery
        self.shape = charges, backlogs = len(self._e), len(self._q)
        self.size, self.arrive = charges * backlogs, np.where(np.abs(arrive) < 1e-14, 0, arrive)
        self._penalty, self.backlogs = np.tile(penalty, charges), np.tile(self._q, charges)
        self.regulariser = np.repeat(scales.regulariser(block, self._e), backlogs)
        self._filled = [charge(self.link, self._e[:, None], 0.0, watts) for watts in block.harvest.values]
        self._set_shares(self._most_cubic)

    @abstractmethod
    def first_policy(self) -> np.ndarray:
        """Return tables by (context, battery, backlog), for a policy that is stable whenever any is."""

    @abstractmethod
    def slot(self, table: np.ndarray, watts: float | None) -> Slot:
        """Return the slot under one table of a policy. If the harvest is unknown, it is not yet added."""

    @abstractmethod
    def informed_table(self, value: np.ndarray) -> np.ndarray:
        """Return the best table for a slot after which the cost to go is ``value``."""

    @abstractmethod
    def blind_table(self, values: np.ndarray) -> np.ndarray:
        """Return the best table for the blind slot, given the next slot's values by harvest level."""

    @abstractmethod
    def _regridded(self, solution: Solution) -> np.ndarray:
        """Return another grid's tables on these axes."""

    def trusted(self, change: np.ndarray) -> np.ndarray:
        """Return as much of an improvement to the tables as is safe to make at once."""
        return change

    def _set_shares(self, shares: np.ndarray) -> None:
        self._shares = shares
        self.inflows = np.array([transition_matrix(self._e, to, np.ones(1), shares) for to in self._filled])

    def limit_to(self, value: np.ndarray) -> None:
        """Interpolate linearly where ``value`` bends too sharply for the grid, or a policy could mine the dip."""
        if self._most_cubic.any():
            allowed = self._most_cubic * smoothness(self._e, value.reshape(self.shape)[:, 0])
            self._set_shares((self._shares + allowed) / 2)

    def carried_over(self, solution: Solution) -> np.ndarray:
        """Return a policy from another grid, interpolated onto this one."""
        old = solution.log_level
        block = self.block
        tables = self._regridded(solution)
        if not len(block.stages):
            return tables[:1]
        middles = [(np.arange(count) + 0.5) / count for count in (len(block.stages), old.stages)]
        mix = np.kron(hats(block.harvest.values, old.harvests), hats(*middles))
        return np.concatenate([tables[:1], np.tensordot(mix, tables[1:], 1)])

    def after_arrivals(self, value: np.ndarray) -> np.ndarray:
        return (value.reshape(-1, self.shape[1]) @ self.arrive.T).reshape(value.shape)

    def before_harvest(self, values: np.ndarray) -> np.ndarray:
        """Average values by (harvest level, state) over the level that the blind slot will reveal."""
        return np.tensordot(self.block.harvest.weights, self.inflows @ values.reshape(-1, *self.shape), 1).ravel()

    def _after_decision(self, value: np.ndarray) -> np.ndarray:
        """Return the cost to go before the arrivals, shaped (..., battery, backlog)."""
        return (self.after_arrivals(value) + self._penalty).reshape(*value.shape[:-1], *self.shape)

    def _slot_of(self, powers: np.ndarray, served: np.ndarray, chances: np.ndarray, watts: float | None) -> Slot:
        """The arrays are by (battery, backlog, case)."""
        link, e = self.link, self._e[:, None, None]
        to_e = e - powers * link.slot_duration if watts is None else charge(link, e, powers, watts)
        service = move_matrix(
            Targets(self._e, to_e.reshape(self.size, -1), self._shares),
            Targets(self._q, (self._q[:, None] - served).reshape(self.size, -1), self._q_shares),
            np.ascontiguousarray(np.broadcast_to(chances, powers.shape)).reshape(self.size, -1),
        )
        return Slot(service, self.scales.holding(self.backlogs) + self.regulariser + service @ self._penalty)

    def solution(self, policy: np.ndarray, mean_cost: float, iterations: int, settled: bool = True) -> Solution:
        schedule, score = Schedule.of(policy, self.block, self.scenario), self.scales.score(mean_cost)
        return Solution(score, iterations, self.backlog, self.battery, schedule, settled, spare=self.spare)
