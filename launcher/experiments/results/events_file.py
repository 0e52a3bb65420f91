"""events.jsonl: a line for each fault, log line and error.

It goes through json rather than msgspec, which refuses the lone surrogates that a program may log.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TextIO

import msgspec

from launcher.experiments.results.files import EVENTS, reading

Link = tuple[str, str]


class StoredFaults(msgspec.Struct):
    killed: list[str]
    frozen: list[str]
    corrupt: list[str]
    tapped: list[str]
    cut: list[Link]
    shaped: list[Link]
    all_shaped: bool


class _Event(msgspec.Struct, tag_field="event"):
    at: Annotated[float, msgspec.Meta(ge=-1e15, le=1e15)]
    """Negative for what programs say before the traffic starts."""


class FaultEvent(_Event, tag="fault", kw_only=True):
    due: float | None = None
    action: str
    nodes: list[str] = []
    links: list[Link] = []
    detail: str = ""
    state: StoredFaults


class LogEvent(_Event, tag="log"):
    node: str
    text: str


class ErrorEvent(_Event, tag="error"):
    node: str | None
    text: str


Event = FaultEvent | LogEvent | ErrorEvent


def write_event(file: TextIO, event: Event) -> None:
    file.write(json.dumps({"at": event.at} | msgspec.to_builtins(event)) + "\n")


def read_events(folder: Path, take: Callable[[Event], None]) -> None:
    """A ValueError from `take` is blamed on the line that it was given."""
    kinds = {"fault": FaultEvent, "log": LogEvent, "error": ErrorEvent}
    with reading(folder / EVENTS) as file:
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    written = json.loads(line)
                    take(msgspec.convert(written, kinds[written["event"]]))
            except (KeyError, TypeError):
                raise ValueError(f"line {number} is not a fault, a log line or an error") from None
            except (ValueError, msgspec.ValidationError) as error:
                raise ValueError(f"line {number}: {error}") from None
