"""The decision process of the ideal radio, whose policy is a table of water levels."""

import numpy as np

from eh_gym.model import Scenario
from eh_gym.model.radios.shannon import rate
from eh_gym.solver.battery import saturated_policy
from eh_gym.solver.choice.power import Surfaces, powers_on_grid
from eh_gym.solver.grids.axis import Axis, Slope
from eh_gym.solver.grids.blocks import Block
from eh_gym.solver.grids.scales import Scales
from eh_gym.solver.optimum.process import Line, Process, Slot
from eh_gym.solver.optimum.solution import Grid, Solution
from eh_gym.solver.solvable import NotSolvable, check_solvable


class MDP(Process):
    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        check_solvable(scenario)
        scales, block = Scales(scenario), Block.of(scenario, grid.harvests, grid.stages)
        self.battery = scales.battery_axis(grid.battery)
        self._saturated = saturated_policy(scales, self.battery, block)
        spare, buffer = self._saturated.bits / scales.slot_bits - 1, scales.link.buffer
        if spare <= 0.002 and not scenario.buffer_packets:
            limit = scenario.arrival_rate * (1 + spare)
            raise NotSolvable(f"optimal does not exist: with this battery, capacity is about {limit:.4g} packets/s")
        # A block without harvest can leave all its arrivals queued, and such blocks come in runs.
        reach = 3 * scales.slot_bits * block.slots + 100 * scales.burst / max(spare, 1e-9)
        self.backlog = scales.backlog_axis(grid.backlog, min(reach, buffer))
        self._bounded = self.backlog.high >= buffer
        if self._bounded:
            self.backlog = Axis.between(0, buffer, grid.backlog, min(-self.backlog.left, buffer), buffer / 2)
            per_bit = scales.per_drop
        else:  # A bit lost off the top is charged the time that the top takes to drain, or losing bits would pay.
            self.spare = spare
            per_bit = self.backlog.high / (spare * scales.slot_bits) if scales.per_bit >= 1 else scales.per_drop
        arrive, lost = scales.arrival_step(self.backlog, grid.cubic)
        lines = (Line(axis.nodes, axis.cubic_shares(grid.cubic)) for axis in (self.backlog, self.battery))
        super().__init__(scales, block, next(lines), next(lines), arrive, lost * per_bit)
        self.gains = scenario.fading.quadrature(scenario, grid.gains)
        self._by_q, self._by_e = Slope(self.backlog), Slope(self.battery)
        room = self.battery.high - np.array(self._filled)[..., 0]
        self._unspilled = np.clip(room / np.gradient(self._e) + 0.5, 0, 1)

    def first_policy(self) -> np.ndarray:
        ease = 0.5 * np.log((self._q + 0.1 * self.scales.burst) / (self._q + self.scales.burst))
        return self._saturated.log_level[:, :, None] + ease

    def trusted(self, change: np.ndarray) -> np.ndarray:
        return change.clip(-1, 1)

    def _regridded(self, solution: Solution) -> np.ndarray:
        return solution.battery.hats(self._e) @ solution.log_level.tables @ solution.backlog.hats(self._q).T

    def slot(self, table: np.ndarray, watts: float | None) -> Slot:
        (gains, weights), surface = self.gains, Surfaces(self.backlog, self.battery, table.ravel())
        powers = powers_on_grid(self.link, surface, self._e, self._q, gains, watts)
        return self._slot_of(powers, rate(self.link.radio, powers, gains), weights, watts)

    def _gradient(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return V_q and −V_e of the value after the decision, shaped (..., battery, backlog)."""
        table = self._after_decision(value)
        return self._by_q(table), -self._by_e(table.swapaxes(-1, -2)).swapaxes(-1, -2)

    def _level(self, urgency: np.ndarray, worth: np.ndarray) -> np.ndarray:
        # The cost to go is convex, so any dip in its slopes is the grid's doing.
        urgency, worth = np.maximum.accumulate(urgency, 1), np.maximum.accumulate(worth[::-1], 0)[::-1]
        ratio = np.maximum(urgency, 1e-100) / np.maximum(worth, 1e-100)
        level = np.log(self.link.radio.bits_per_nat * self.link.slot_rate * ratio).clip(*self.scales.log_level_range)
        if not self._bounded:
            level[:, -3:] = level[:, -4:-3]  # The top of the axis distorts the slopes beside it.
        return level

    def informed_table(self, value: np.ndarray) -> np.ndarray:
        return self._level(*self._gradient(value))

    def blind_table(self, values: np.ndarray) -> np.ndarray:
        urgency, worth = (self.inflows @ part for part in self._gradient(values))
        weights = self.block.harvest.weights
        return self._level(
            np.tensordot(weights, urgency, 1), np.tensordot(weights, worth * self._unspilled[..., None], 1)
        )

    def solution(self, policy: np.ndarray, mean_cost: float, iterations: int, settled: bool = True) -> Solution:
        return super().solution(policy.astype(np.float32), mean_cost, iterations, settled)
