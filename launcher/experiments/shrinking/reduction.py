"""Delta debugging of a scenario: drops and shortens its parts for as long as it still fails.

What always holds:
- It ends with a round that changes nothing, so no single fault, target or block can be dropped from the result.
- Candidates come in a fixed order and the first that fails is taken, so the number of jobs changes nothing.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from launcher.notation import quantities

Document = dict[str, Any]

_SHORTER = 0.5, 0.75, 0.9
_NO_TIME = 1e-6


class Trials(Protocol):
    best: Document

    def fails(self, document: Document) -> bool:
        """Only asks."""

    def adopt_first(self, candidates: Iterable[Document]) -> int | None:
        """Makes the first that fails the best, and gives its place."""

    def one_by_one(self) -> Document:
        """The best, with each occurrence of a repeated fault as a fault of its own."""


def reduce_scenario(trials: Trials) -> None:
    before = None
    while before != trials.best:
        before = trials.best
        if any("every" in fault for fault in before.get("fault", ())):
            trials.adopt_first([trials.one_by_one()])
        for name in "fault", "traffic":
            _drop(trials, (name,))
        for index, fault in enumerate(trials.best.get("fault", ())):
            for key in fault.keys() & {"nodes", "links"}:
                _drop(trials, ("fault", index, key), keep_one=True)
        _shorten(trials)


def _drop(trials: Trials, path: tuple[str | int, ...], keep_one: bool = False) -> None:
    """Runs of halving length, from the end: what comes after a failure cannot have caused it."""
    length = len(_get(trials.best, path))
    while length:
        end = len(_get(trials.best, path))
        while end > 0:
            best, items = trials.best, _get(trials.best, path)
            spans = [(max(0, stop - length), stop) for stop in range(end, 0, -length)]
            spans = [(start, stop) for start, stop in spans if stop - start < len(items) or not keep_one]
            found = trials.adopt_first(_with(best, path, items[:start] + items[stop:]) for start, stop in spans)
            end = 0 if found is None else spans[found][0]
        length //= 2


def _shorten(trials: Trials) -> None:
    """A run that is cut short can fail only because nothing has had time to happen, which would hide the cause.

    So a length is left alone if the run fails with next to none of it, and a shorter one must still need the faults.
    """
    for path, read in list(_lengths(trials.best)):
        least = 1 if read is int else _NO_TIME
        if path[0] != "fault" and read is not int and trials.fails(_with(trials.best, path, least)):
            continue
        while True:
            best, length = trials.best, read(_get(trials.best, path))
            lengths = (int(length * share) if read is int else float(f"{length * share:.3g}") for share in _SHORTER)
            shorter = (_with(best, path, one) for one in lengths if least <= one < length)
            needing_faults = (one for one in shorter if not (one.get("fault") and trials.fails(one | {"fault": []})))
            if trials.adopt_first(needing_faults) is None:
                break


def _lengths(document: Document) -> Iterator[tuple[tuple[str | int, ...], Callable[[Any], float]]]:
    def seconds(value: quantities.Quantity) -> float:
        return quantities.seconds(value, "duration")

    if "duration" in document:
        yield ("duration",), seconds
    for name, key in ("traffic", "duration"), ("traffic", "count"), ("fault", "until"):
        for index, table in enumerate(document.get(name, ())):
            if key in table:
                yield (name, index, key), int if key == "count" else seconds


def _get(value: Any, path: tuple[str | int, ...]) -> Any:
    for key in path:
        value = value[key] if isinstance(key, int) else value.get(key, [])
    return value


def _with(value: Any, path: tuple[str | int, ...], new: object) -> Any:
    if not path:
        return new
    copy = value.copy()
    copy[path[0]] = _with(_get(value, path[:1]), path[1:], new)
    return copy
