"""Which scenarios the solver is exact for."""

from eh_gym.model import Scenario
from eh_gym.support.errors import InputError


class NotSolvable(InputError):
    """The scenario is outside the class that the solver is exact for, or no policy is stable."""


def check_solvable(scenario: Scenario) -> None:
    if scenario.harvest_file is not None:
        raise NotSolvable("optimal cannot be solved exactly for a recorded harvest: compare with clairvoyant")
    for part in ("fading", "traffic", "harvest"):
        law = getattr(scenario, part)
        if not law.independent(scenario):
            raise NotSolvable(f"optimal cannot be solved exactly for {law.kind} {part}, whose draws have memory")
    if scenario.add_ons:
        raise NotSolvable(f"optimal cannot be solved for the add-on {scenario.add_ons[0].kind}")
    if scenario.radio.unusable(scenario):
        raise NotSolvable(str(scenario.radio.obstacle(scenario)))
