"""Reading a study's [chart] table."""

from collections.abc import Collection
from typing import Any

import msgspec

from ejnode.errors import InputError, quoted, suggest
from launcher.experiments.scenarios.overrides import plain_path
from launcher.experiments.scenarios.toml_file import ChartKeys, plain_key, read_table
from launcher.experiments.scenarios.variation import flattened
from launcher.experiments.studies.metrics import METRICS, PROGRAM_METRICS


class ChartOptions(msgspec.Struct, omit_defaults=True):
    x: str | None = None
    metrics: list[str] = []
    labels: dict[str, str] = {}
    """By a key, a metric, a block's name, a value, or a key and one of its values as in trees.ist."""


def read_chart_options(
    table: dict[str, Any], varied: list[str], pinned: Collection[str], has_check: bool
) -> ChartOptions:
    """A check's metrics are known only once it has run. An `x` that is `pinned` leaves the axis to another key."""
    keys, known = read_table(table, ChartKeys), [*METRICS, *PROGRAM_METRICS]

    def metric(name: str, others: list[str]) -> str:
        if plain_key(name) not in known and not has_check:
            raise InputError(f"there is nothing named {quoted(name)} to chart: {suggest(name, [*others, *known])}")
        return plain_key(name) if plain_key(name) in known else name

    x = keys.x
    if x is not None:
        x = plain_path(x) if plain_path(x) in varied else None if plain_path(x) in pinned else metric(x, varied)
    labels = dict(flattened(keys.labels or {}, lambda path, inner: False))
    for key, label in labels.items():
        if not isinstance(label, str):
            raise InputError(f"the label of {quoted(key)} cannot be {quoted(label)}: give text in quotes")
    gone = [key for key in pinned if key not in varied]
    labels = {
        name: label for name, label in labels.items() if not any(f"{name}.".startswith(f"{key}.") for key in gone)
    }
    metrics = [keys.metrics] if isinstance(keys.metrics, str) else keys.metrics or []
    return ChartOptions(x, list(dict.fromkeys(metric(name, []) for name in metrics)), labels)
