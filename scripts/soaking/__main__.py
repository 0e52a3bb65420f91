import argparse
import sys
from collections import Counter

import trio

from benchmarks.running import descriptors, resident_kib
from launcher import open_cluster, simulate
from launcher.processes.freed_memory import release_when_idle
from soaking.rounds import run_round

_ROUND = 20.0
_VIRTUAL_EASE = 60
"""In virtual time everything happens this much less often, so that a day takes a minute or two."""
_REST = 2.5
_GROWTH = 1.1
_SLACK_MIB = 24


async def soak(seconds: float, seed: int, encrypt: bool, virtual: bool) -> list[str]:
    ease = _VIRTUAL_EASE if virtual else 1
    rounds = max(2, round(seconds / _ROUND / ease))
    problems, memory, sockets, totals = [], [], [], Counter()
    async with open_cluster("4+5rho", workers=1 if virtual else 2, seed=seed, encrypt=encrypt) as net:
        pids = (await net.status())["pids"]
        for number in range(1, rounds + 1):
            audit = await run_round(net, f"{seed} {number}", seconds / rounds, ease)
            problems += audit.problems()
            totals += audit.counts
            memory.append(resident_kib(pids) / 1024)
            sockets.append(descriptors(pids))
            print(
                f"round {number} of {rounds}: {len(audit.sent):,} messages, {len(audit.faults)} faults, "
                f"{memory[-1]:.0f} MiB, {sockets[-1]} descriptors, {len(problems)} problems so far",
                flush=True,
            )
        if not virtual:
            with trio.move_on_after(_REST):
                await release_when_idle()  # as the launcher of `ejnet up` does
            print(f"at rest: {resident_kib(pids) / 1024:.0f} MiB")
    print(", ".join(f"{count:,} {what}" for what, count in sorted(totals.items())))
    if len(set(sockets)) > 1:
        problems.append(f"the descriptors did not stay level: {sockets}")
    if memory[-1] > max(memory[: rounds // 2]) * _GROWTH + _SLACK_MIB:
        problems.append("memory kept growing in the second half")
    return problems


parser = argparse.ArgumentParser(prog="scripts/soak", epilog="Example: scripts/soak --seconds 60 --seed 2")
parser.add_argument("--seconds", type=float, default=600, help="of traffic (default 600)")
parser.add_argument("--seed", type=int, default=1, help="fixes the faults and the messages (default 1)")
parser.add_argument("--encrypt", action="store_true", help="put every connection under TLS")
parser.add_argument("--virtual", action="store_true", help="in virtual time; try --seconds 86400")
arguments = parser.parse_args()
settings = arguments.seconds, arguments.seed, arguments.encrypt, arguments.virtual
found = simulate(soak, *settings, seed=arguments.seed) if arguments.virtual else trio.run(soak, *settings)
print("\n".join(found[:50]) or "every promise was kept")
sys.exit(bool(found))
