"""The names of a result folder's files. Opens them, and says which one is at fault when they cannot be read."""

import contextlib
import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TextIO

import msgspec

from ejnode.errors import InputError
from ejnode.maths.network import Network

SCENARIO = "scenario.toml"
SUMMARY = "summary.json"
MESSAGES = "messages.csv"
EVENTS = "events.jsonl"
LINKS = "links.json"
RETURNED = "programs.json"
EXCHANGES = "exchanges.csv"
HISTORY = "history.jsonl"
REPORT = "report.html"

Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e15)]
"""Bounded, which also keeps out NaN and infinity."""

NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def as_cell(value: object) -> object:
    """A spreadsheet would take some text, like -1+rho, for a formula. The apostrophe is its mark for text."""
    if isinstance(value, str) and value.startswith(_FORMULA) and not NUMBER.fullmatch(value):
        return f"'{value}"
    return value


class NewerFormatError(InputError):
    """The file is sound, but a later ejnet wrote it."""


@contextlib.contextmanager
def reading(path: Path) -> Iterator[TextIO]:
    """Inside, a ValueError means that the file is damaged, and says how."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield file
    except NewerFormatError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path.parent} has no {path.name}: name a whole result folder, as `ejnet run` wrote it"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError, csv.Error, msgspec.DecodeError) as error:
        raise InputError(f"{path} is damaged ({error}): restore it, or run the scenario again") from None


class Addresses(dict[str, int]):
    """Written address to node. Each spelling is parsed once, however many rows repeat it."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def __missing__(self, address: str) -> int:
        node = self[address] = self.network.node(address.removeprefix("'"))
        return node
