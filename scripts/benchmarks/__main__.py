import argparse
import os
import platform

from benchmarks import large, links, scale, studies, throughput, tunnel, virtual, watching

PARTS = {
    "throughput": throughput.measure,
    "encryption": throughput.measure_encryption,
    "large": large.measure,
    "tunnel": tunnel.measure,
    "scale": scale.measure,
    "links": links.measure,
    "simpy": virtual.measure_against_simpy,
    "virtual": virtual.measure,
    "studies": studies.measure,
    "watch": watching.measure,
}

parser = argparse.ArgumentParser(prog="scripts/bench", epilog="Example: scripts/bench throughput --rounds 3")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all if left out")
parser.add_argument("--rounds", type=int, default=5, help="each figure is the median of this many (default 5)")
arguments = parser.parse_args()
if arguments.rounds < 1 or not set(arguments.parts) <= set(PARTS):
    parser.error(f"give at least one round, and parts from {', '.join(PARTS)}")

print(f"Python {platform.python_version()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.2f} at the start")
for name in arguments.parts or PARTS:
    print(f"\n== {name}: medians of {arguments.rounds} ==", flush=True)
    PARTS[name](arguments.rounds)
