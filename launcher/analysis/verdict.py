"""What `verify` finds."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


@dataclasses.dataclass(frozen=True)
class CounterExample:
    """Dead nodes that break more paths from `source` to `destination` than there are dead nodes."""

    source: str
    destination: str
    kill: list[str]
    blocked_trees: list[int]
    cut_off: bool
    """Whether every path is broken. If not, a link leads straight to the destination."""
    commands: list[str]


@dataclasses.dataclass(frozen=True)
class TreeVerdict:
    alpha: str
    trees: str
    passed: bool
    checks: list[Check]
    depth: int | None = None
    """Like `faults_survived`, None if the trees do not span."""
    faults_survived: int | None = None
    counter_example: CounterExample | None = None
