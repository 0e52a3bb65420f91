"""Runs the proofs side by side, and exits 1 unless each comes out as docs/trees.md says."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from ejnode.maths import tables
from ejnode.maths.trees import PaperEdnist, PaperIst, make_trees
from proving import theorems
from proving.claims import INDEPENDENT, Proof

_PLANTED_FROM = 1000


def _with_a_planted_fault(a: int, b: int, x: int, y: int) -> Any:
    """One node takes another parent, and only on networks too large for any brute force."""
    return [(0, 3), (1, 1), (0, 1)] if b > _PLANTED_FROM and x == 4 and y == 1 else tables.ednist(a, b, x, y)


PARTS: dict[str, Callable[[], Proof]] = {
    "ist": theorems.ist,
    "ednist": theorems.ednist,
    "planted": lambda: theorems.ednist(_with_a_planted_fault),
    "ednist-max": theorems.ednist_max,
    "paper-ist": lambda: theorems.published(PaperIst),
    "paper-ednist": lambda: theorems.published(PaperEdnist),
    "lemmas": theorems.lemmas,
}


def _meeting(family: str, a: int, b: int, x: int, y: int) -> str | None:
    """Replays a counter-example on the real trees."""
    trees = make_trees(f"{a}+{b}rho", family)
    network = trees.network
    node = network.rings[0].residue((x, y))
    inner = [hop for tree in trees.numbers for hop in trees.path(tree, 0, node)[1:-1]]
    shared = [network.address(hop) for hop in inner if inner.count(hop) > 1]
    return f"on {network.alpha}, two paths to {network.address(node)} do pass {shared[0]}" if shared else None


def _prove(part: str) -> tuple[bool, list[str]]:
    began = time.process_time()
    proof = PARTS[part]()
    false = {claim: example for claim, example in proof.claims.items() if example}
    lines = [f"{part}: {proof.queries:,} queries, {time.process_time() - began:.0f} s"]
    for claim, example in proof.claims.items():
        where = " ".join(f"{name}={value}" for name, value in (example or {}).items())
        lines.append(f"  FALSE   {claim}: {where}" if example else f"  proved  {claim}")
    if part == "planted":
        return bool(false) and all(example["b"] > _PLANTED_FROM for example in false.values()), lines
    if not part.startswith("paper-"):
        return not false, lines
    meeting = _meeting(part, **false[INDEPENDENT]) if list(false) == [INDEPENDENT] else None
    return bool(meeting), [*lines, f"  replayed: {meeting}"]


def main(parts: list[str]) -> int:
    if unknown := set(parts) - set(PARTS):
        print(f"there is no part {min(unknown)}: choose from {', '.join(PARTS)}", file=sys.stderr)
        return 2
    surprises = []
    with ProcessPoolExecutor() as pool:
        for part, (as_expected, lines) in zip(parts, pool.map(_prove, parts), strict=True):
            print(*lines, sep="\n", flush=True)
            surprises += [part] * (not as_expected)
    print(f"NOT as documented: {', '.join(surprises)}" if surprises else "All as documented.")
    return bool(surprises)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(PARTS)))
