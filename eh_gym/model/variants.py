"""Lets a kind of radio, traffic or harvest source bring its own version of a function.

A part cannot import the solver or the agents, so it cannot hold their code as methods. They register it instead:

    @by_part
    def demand_curve(scales): ...                   # For the paper's model.

    @demand_curve.of(PacketRadio)
    def _of_packets(scales): ...                    # For any scenario that has such a part.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class by_part(Generic[Arguments, Result]):
    """The function's first argument is a scenario, or has one as ``scenario``. The first version to match is used."""

    def __init__(self, usual: Callable[Arguments, Result]) -> None:
        self.usual = usual
        self._versions: list[tuple[type, Callable[Arguments, Result]]] = []
        update_wrapper(self, usual)

    def of(self, kind: type) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
        def register(version: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
            self._versions.append((kind, version))
            return version

        return register

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        scenario: Any = getattr(arguments[0], "scenario", arguments[0])
        parts = scenario.radio, scenario.traffic, scenario.source
        matches = (version for kind, version in self._versions if any(isinstance(part, kind) for part in parts))
        return next(matches, self.usual)(*arguments, **named)
