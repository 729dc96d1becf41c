"""Solves on finer and finer grids, until the policy is within 1% of the optimum.

Each grid starts from the policy of the one before, and so measures what that one lost. A policy's loss falls at least
as the square of the spacing, which shrinks by √2 from each grid to the next. So the loss that is left is at most about
the last gain.
"""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from eh_gym.model import Scenario
from eh_gym.solver.grids.scales import REGULARISER_COST
from eh_gym.solver.optimum.policy_iteration import iterate, process_for
from eh_gym.solver.optimum.saturated import has_one_axis, solve_saturated
from eh_gym.solver.optimum.solution import TOLERANCE, Grid, Solution
from eh_gym.solver.solvable import NotSolvable

_COARSE = Grid(backlog=23, battery=25, gains=17, harvests=5, stages=3)
_FINER = (Grid(), Grid(backlog=45, battery=51, gains=34, harvests=7, stages=6))
_FINEST = Grid(backlog=64, battery=72, gains=48)  # For one-slot blocks alone: with stages it would take gigabytes.
_UNSOLVED = 0.5  # The share of the cost by which the last iterations may differ, for a policy to be offered at all.


def refined(scenario: Scenario) -> Solution:
    """Return the optimal policy, with an estimate of its error."""
    with threadpool_limits(1):
        if has_one_axis(scenario):
            rough, solution = (solve_saturated(scenario, grid) for grid in (_COARSE, Grid()))
            return replace(solution, error=abs(solution.predicted_score / rough.predicted_score - 1))
        solution = iterate(process_for(scenario, _COARSE), tolerance=2e-3, final=False).solution
        grids = (*_FINER, *[_FINEST] * (scenario.block_slots == 1))
        for grid in grids:
            mdp = process_for(scenario, grid)
            solution, gain, wavering = iterate(mdp, mdp.carried_over(solution), 1e-3, final=grid is grids[-1])
            solution = replace(solution, error=gain + wavering + REGULARISER_COST)
            if gain + wavering + REGULARISER_COST < TOLERANCE:
                break
    if wavering > _UNSOLVED:
        raise NotSolvable("optimal cannot be solved here: the solver's iterations do not settle")
    return solution
