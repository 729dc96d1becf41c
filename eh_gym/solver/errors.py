"""The solver's refusal."""

from eh_gym.support.errors import InputError


class NotSolvable(InputError):
    """The scenario is outside the class that the solver is exact for, or no policy is stable."""
