"""Holds what was sent, what was received and which faults were in force against the promises."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field

TOLERATED = {"single": 0, "failover": 5, "redundant": 5, "broadcast": 5, "secure": 3, "greedy": 0, "adaptive": 0}
"""Broken paths, of six. For `secure`, a corrupt path is a broken one. One copy is lost with a node that crashes
while it holds it, so no mode that sends only one is promised anything under changing faults."""
HEADER = 9


@dataclass
class Fault:
    verb: str
    node: str | None
    breaks: int
    began: float
    ended: float = math.inf


@dataclass
class Sent:
    mode: str
    source: str
    destinations: list[str]
    size: int
    began: float
    ended: float = math.inf
    confirmed: list[str] = field(default_factory=list)


def payload(number: int, size: int) -> bytes:
    """Starts with a zero, by which the number can still be read after corrupt nodes have shifted every byte."""
    return b"\0" + number.to_bytes(HEADER - 1) + random.Random(number).randbytes(size - HEADER)


class Audit:
    """One round's books."""

    def __init__(self) -> None:
        self.sent: dict[int, Sent] = {}
        self.faults: list[Fault] = []
        self.counts: Counter[str] = Counter()
        self._received: defaultdict[tuple[int, str], list[bool]] = defaultdict(list)
        self._problems: list[str] = []

    def receive(self, node: str, source: str, data: bytes) -> None:
        number = int.from_bytes(bytes((byte - data[0]) % 256 for byte in data[1:HEADER]))
        sent = self.sent.get(number)
        if sent is None or sent.source != source or node not in sent.destinations:
            self._problems.append(f"{node} got a message from {source} that nobody sent it in this round")
        else:
            self._received[number, node].append(data == payload(number, sent.size))

    def problems(self) -> list[str]:
        for number, sent in self.sent.items():
            self.counts[sent.mode] += 1
            for node in sent.destinations:
                for problem in self._check(sent, node, self._received.get((number, node), [])):
                    self._problems.append(f"{problem}: {sent.mode} of {sent.size} bytes from {sent.source} to {node}")
        return self._problems

    def _check(self, sent: Sent, node: str, receipts: list[bool]) -> list[str]:
        later = [fault for fault in self.faults if fault.ended >= sent.began]
        during = [fault for fault in later if fault.began <= sent.ended]
        crashed = any(fault.verb == "kill" and fault.node == node for fault in later)  # and its inbox with it
        end_down = any(fault.verb in ("kill", "freeze") and fault.node in (sent.source, node) for fault in during)
        liars = sum(fault.verb == "corrupt" for fault in during)
        broken = sum(fault.breaks for fault in during) + liars * (sent.mode == "secure")
        promised = not end_down and broken <= TOLERATED[sent.mode]
        may_be_altered = sent.mode != "secure" and any(fault.verb == "corrupt" for fault in later)
        self.counts["within the promise" if promised else "outside it"] += 1
        checks = {
            "confirmed but missing": node in sent.confirmed and not receipts and not crashed,
            "doubled": len(receipts) > 1 and not crashed,
            "altered": not all(receipts) and not may_be_altered,
            "failed within the promise": promised and node not in sent.confirmed,
        }
        return [problem for problem, found in checks.items() if found]
