"""How a varied key reads on a chart."""

import contextlib
import re
from collections.abc import Callable
from typing import Any

import msgspec

from ejnode.errors import InputError
from launcher.experiments.scenarios.toml_file import plain_key
from launcher.notation import quantities

_VICTIMS = {
    "kill": "Nodes killed",
    "freeze": "Nodes frozen",
    "corrupt": "Corrupt nodes",
    "tap": "Nodes tapped",
    "revive": "Nodes revived",
    "cut": "Links cut",
    "shape": "Links shaped",
    "partition": "Nodes parted from the rest",
}
_Reader = Callable[[quantities.Quantity, str], float]
_MEASURES: dict[str, tuple[str, _Reader, float]] = {
    "delay": ("Link delay (ms)", quantities.seconds, 1000),
    "jitter": ("Link jitter (ms)", quantities.seconds, 1000),
    "hop_time": ("Time for a hop (ms)", quantities.seconds, 1000),
    "loss": ("Frames lost on a link (%)", quantities.share, 100),
    "duplicate": ("Frames duplicated on a link (%)", quantities.share, 100),
    "fault.rate": ("Link rate (Mbit/s)", quantities.byte_rate, 8e-6),
    "queue": ("Link queue (bytes)", quantities.size, 1),
    "size": ("Message size (bytes)", quantities.size, 1),
    "every": ("Time between faults (s)", quantities.seconds, 1),
    "fault.duration": ("Length of the fault (s)", quantities.seconds, 1),
    **dict.fromkeys(("duration", "at", "until", "start", "warmup", "timeout"), ("{key} (s)", quantities.seconds, 1)),
}
_NAMES = {
    "traffic.rate": "Offered load (messages/s)",
    "window": "Messages in flight",
    "threshold": "Threshold (slices)",
    "mode": "Delivery mode",
    "pattern": "Traffic pattern",
    "trees": "Tree family",
    "alpha": "α",
}


class Axis(msgspec.Struct):
    key: str
    label: str
    values: list[str]
    """As they stand in the tables."""
    numbers: list[float] | None
    """Their places on the axis, if they are amounts."""


def spell_value(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def make_axis(key: str, values: list[Any], document: dict[str, Any]) -> Axis:
    path, spelled = key.split("."), list(map(spell_value, values))
    names = [] if path[0] == "params" else [re.sub(r"\.\d+", "", key), path[-1]]
    if measure := next((_MEASURES[name] for name in names if name in _MEASURES), None):
        label, read, scale = measure
        with contextlib.suppress(InputError):
            return Axis(key, label.format(key=key), spelled, [read(value, key) * scale for value in values])
    label = next((_NAMES[name] for name in names if name in _NAMES), key.removeprefix("params."))
    if "fault.random" in names and path[1].isdecimal():
        fault = {plain_key(name): value for name, value in document["fault"][int(path[1]) - 1].items()}
        label = _VICTIMS.get(str(fault.get("action")).strip().lower(), key) + " each time" * ("every" in fault)
    numeric = all(type(value) in (int, float) for value in values) and path[-1] not in ("source", "destination")
    return Axis(key, label, spelled, list(map(float, values)) if numeric else None)
