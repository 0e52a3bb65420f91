"""The words on a study's charts: the user's own from [chart], or else ours."""

import re

from launcher.experiments.scenarios.overrides import plain_path
from launcher.experiments.studies.axes import Axis
from launcher.experiments.studies.metrics import Metric
from launcher.views.wording.figures import pretty

_SPEAK_FOR_THEMSELVES = ("mode", "trees", "pattern", "case", "arrivals", "action", "app", "file")
"""The keys whose values need no name in front."""
_LONGEST_FILE_NAME = 100


class Labels:
    def __init__(self, own: dict[str, str]) -> None:
        self._own = own

    def of_metric(self, metric: str, kind: Metric) -> str:
        return self._own.get(metric, kind.label)

    def of_block(self, name: str) -> str:
        return self._own.get(name, name)

    def of_key(self, axis: Axis) -> str:
        return next((label for key, label in self._own.items() if plain_path(key) == axis.key), axis.label)

    def of_value(self, axis: Axis, value: str) -> str:
        return self._own_value(axis, value) or (pretty(value) if axis.key == "alpha" else value)

    def in_legend(self, axis: Axis, value: str) -> str:
        speaks = axis.key.rpartition(".")[2] in _SPEAK_FOR_THEMSELVES and not axis.key.startswith("params.")
        if speaks or self._own_value(axis, value):
            return self.of_value(axis, value)
        name = self.of_key(axis)
        if axis.numbers and (measure := re.fullmatch(r"(.*) \((.*)\)", axis.label)):
            unit = measure[2] if measure[2] == "%" else f" {measure[2]}"
            name, value = name.removesuffix(f" ({measure[2]})"), f"{axis.numbers[axis.values.index(value)]:,.10g}{unit}"
        name = name[0].lower() + name[1:] if name[1:2].islower() else name
        return f"{name} = {self.of_value(axis, value)}" if axis.key == "alpha" else f"{name}: {value}"

    def _own_value(self, axis: Axis, value: str) -> str | None:
        return self._own.get(f"{axis.key}.{value}") or self._own.get(value)


def file_name(metric: str, taken: set[str]) -> str:
    """One that is not yet `taken`, even where letter case does not matter."""
    name = re.sub(r"[^\w-]+", "_", metric)[:_LONGEST_FILE_NAME]
    while name.lower() in taken:
        name += "_"
    taken.add(name.lower())
    return name
