"""The state as C: the controller's arguments, their comment, and the observation that a network makes of them."""

from eh_gym.envs.units import Units
from eh_gym.export.c_text import c_comment, c_number
from eh_gym.model import Scenario
from eh_gym.model.state import ENTRY, VARIABLES


def state_words(scenario: Scenario, observed: int) -> dict[str, str]:
    """Return the templates' words. ``observed`` counts the entries that a network takes, which may include add-ons."""
    units = Units.of(scenario)
    added = {f"own_{name}": each for name, each in units.added[: max(observed - len(VARIABLES), 0)]}
    variables = VARIABLES | {"phase": VARIABLES["phase"]._replace(meaning=f"{scenario.source.phase}, from 0 to 1")}
    if scenario.reported:
        lag = f"{scenario.channel_lag} slots ago" if scenario.channel_lag else "this slot"
        variables["gain"] = VARIABLES["gain"]._replace(meaning=f"the report of |h|^2 for {lag}")
    variables |= added
    arguments = [f"{name}_{each.unit}".rstrip("_") for name, each in variables.items()]
    lines = [
        f" *   {name:13} {c_comment(each.meaning)}" for name, each in zip(arguments, variables.values(), strict=True)
    ]
    signals = []
    for entry, (name, each) in enumerate(variables.items()):
        quotient = f"{name} / {c_number(units.size(each))}"
        signals.append(f"    signal[{entry}] = {f'logf(1.0f + {quotient})' if each.scale == 'log' else quotient};")
    return {
        "parameters": ", ".join(f"float {name}" for name in arguments),
        "arguments": "\n".join(lines),
        "signals": "\n".join(signals),
        # A real radio's function has the queue in packets, and then goes on alike.
        "later_parameters": ", ".join(f"float {name}" for name in arguments[ENTRY.battery :]),
        "later_names": ", ".join(arguments[ENTRY.battery :]),
        "later_arguments": "\n".join(lines[ENTRY.battery :]),
        "usual_arguments": "\n".join(lines[ENTRY.battery : len(VARIABLES)]),
        "added_parameters": "".join(f", float {name}" for name in added),
        "added_names": "".join(f", {name}" for name in arguments[len(VARIABLES) :]),
    }
