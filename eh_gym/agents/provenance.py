"""Doubts about a trained agent that come from where, and for how long, it was trained."""

import math
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from eh_gym.agents.network import Training
from eh_gym.model import Scenario
from eh_gym.model.parts.harvest import DIGEST
from eh_gym.support.errors import InputError
from eh_gym.support.files import read_json

_ANY_VERSION = 2**31  # Only fields that every version of a run folder has are read here.


def _alike(then: Any, now: Any) -> bool:
    return math.isclose(then, now, rel_tol=1e-9) if isinstance(then, float) and isinstance(now, float) else then == now


def _same_record(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """A harvest file is known by its content, or else by its name."""
    if DIGEST in then and DIGEST in now:
        return then[DIGEST] == now[DIGEST]
    files = then.get("harvest_file"), now.get("harvest_file")
    return all(files) and PureWindowsPath(str(files[0])).name == Path(str(files[1])).name


def other_scenario(name: str, then: dict[str, Any], scenario: Scenario) -> tuple[str, ...]:
    """Return the doubt about an agent that was trained on the fields ``then``, if they are not this scenario's."""
    now, same = scenario.to_dict(), ["initial_charge", "weeks"]
    if _same_record(then, now):
        same += [DIGEST, "harvest_file"]
    elif "harvest_file" in then and "harvest_file" in now:
        same += ["harvest_file" if DIGEST in then else DIGEST]
    changed = [key for key in now | then if not _alike(then.get(key), now.get(key)) and key not in same]
    differences = ", ".join(
        "its harvest file held other data" if key == DIGEST else f"{key} was {then.get(key)}" for key in changed[:3]
    )
    doubt = f"agent {name!r} was trained on another scenario ({differences}), and may do badly on this one"
    return (doubt,) if changed else ()


def seen_test_weeks(name: str, then: dict[str, Any], scenario: Scenario) -> tuple[str, ...]:
    """Return the doubt about a model whose environment, with the fields ``then``, played the weeks that score it."""
    if scenario.weeks != "test" or then.get("weeks") == "train" or not _same_record(then, scenario.to_dict()):
        return ()
    return (
        f"agent {name!r} learned on the test weeks that it is scored on, which flatters it: give its environment "
        'weeks="train"',
    )


def unfinished(name: str, folder: Path, training: Training | None) -> tuple[str, ...]:
    """Return the doubt about the policy of a run that stopped early."""
    done = training.done if training else _share_done(folder)
    doubt = (
        f"agent {name!r} is a checkpoint, at {math.floor(100 * done)}% of an unfinished run that was killed or is "
        "still going: eh-gym train --resume finishes it"
    )
    return (doubt,) if done < 1 else ()


# A policy of a format version before 4 does not say how it was trained, so its folder is asked.


def _recipe(folder: Path) -> dict[str, Any]:
    return read_json(folder / "settings.json", _ANY_VERSION)["recipe"]


def _share_done(folder: Path) -> float:
    with suppress(InputError, LookupError, TypeError, ZeroDivisionError):
        return read_json(folder / "curve.json", _ANY_VERSION)["points"][-1]["step"] / _recipe(folder)["steps"]
    return 1.0


def had_free_refills(folder: Path) -> bool:
    with suppress(InputError, LookupError, AttributeError):
        recipe = _recipe(folder)
        return not (recipe.get("slot_reward") or recipe["first_price"])
    return False
