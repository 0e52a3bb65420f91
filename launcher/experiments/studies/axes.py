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
_NOT_AMOUNTS = ("source", "destination", "alpha")
_ANY_AMOUNT: list[_Reader] = [quantities.seconds, quantities.size, quantities.share, quantities.byte_rate]
_NAMES = {
    "traffic.rate": "Offered load (messages/s)",
    "window": "Messages in flight",
    "threshold": "Threshold (slices)",
    "mode": "Delivery mode",
    "pattern": "Traffic pattern",
    "trees": "Tree family",
    "alpha": "α",
    "count": "Messages sent",
    "arrivals": "Arrivals",
    "case": "Case",
}


class Axis(msgspec.Struct):
    key: str
    label: str
    values: list[str]
    """As they stand in the tables."""
    numbers: list[float] | None
    """Their places on the axis, if they are amounts."""
    texts: list[bool] | None = None
    """Which were given as text. Earlier releases did not say."""

    def as_given(self) -> list[Any]:
        """Lists and tables stay as they are spelled."""
        texts = self.texts or [self.numbers is None and value not in ("true", "false") for value in self.values]
        return [value if text else _scalar(value) for value, text in zip(self.values, texts, strict=True)]

    def amounts(self) -> list[Any]:
        """With text like "20ms", "1kB" or "5%" as seconds, bytes or a share."""
        given, measure = self.as_given(), _measure(self.key)
        readers = [measure[1]] if measure else _ANY_AMOUNT * self.key.startswith("params.")
        for read in readers:
            with contextlib.suppress(InputError):
                return [read(value, self.key) if isinstance(value, str) else value for value in given]
        return given


def _scalar(spelled: str) -> Any:
    with contextlib.suppress(msgspec.DecodeError):
        return msgspec.json.decode(spelled, type=bool | int | float)
    return spelled


def spell_value(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def make_axis(key: str, values: list[Any], document: dict[str, Any]) -> Axis:
    path, names = key.split("."), _names(key)
    spelled, texts = list(map(spell_value, values)), [isinstance(value, str) for value in values]
    if measure := _measure(key):
        label, read, scale = measure
        with contextlib.suppress(InputError):
            places = [float(f"{read(value, key) * scale:.12g}") for value in values]
            return Axis(key, label.format(key=path[-1].capitalize()), spelled, places, texts)
    label = next((_NAMES[name] for name in names if name in _NAMES), key.removeprefix("params."))
    faults = document.get("fault", [])
    if "fault.random" in names and (path[1].isdecimal() or len(faults) == 1):
        table = faults[int(path[1]) - 1 if path[1].isdecimal() else 0]
        fault = {plain_key(name): value for name, value in table.items()}
        label = _VICTIMS.get(str(fault.get("action")).strip().lower(), key) + " each time" * ("every" in fault)
    if all(re.fullmatch(r"\d+\.?\d*\s*%|0", value) for value in spelled) and any(texts):
        return Axis(key, f"{label} (%)", spelled, [float(value.rstrip("%")) for value in spelled], texts)
    numeric = all(type(value) in (int, float) for value in values) and path[-1] not in _NOT_AMOUNTS
    return Axis(key, label, spelled, list(map(float, values)) if numeric else None, texts)


def _names(key: str) -> list[str]:
    """Those under which the tables above may have it."""
    return [] if key.startswith("params.") else [re.sub(r"\.\d+", "", key), key.rpartition(".")[2]]


def _measure(key: str) -> tuple[str, _Reader, float] | None:
    return next((_MEASURES[name] for name in _names(key) if name in _MEASURES), None)
