"""A run in a few lines, for a terminal or a notebook."""

from collections.abc import Iterator

from launcher.experiments.results.summary_file import BlockSummary, Summary
from launcher.views.wording.figures import milliseconds, percent

HEADER = [
    "traffic",
    "sent",
    "delivered",
    "failed",
    "excused",
    "share",
    "delivery ratio",
    "confirmed",
    "p50 ms",
    "p99 ms",
    "hops",
    "frames",
    "failures",
]
_PLACES_SHOWN = 10


def title(summary: Summary) -> str:
    return f"{summary.name}: {summary.alpha}, {summary.trees} trees, seed {summary.seed}, {summary.clock} clock"


def row(block: BlockSummary) -> list[str]:
    latency = block.latency_ms
    return [
        " ".join(block.name.split()),
        *(f"{number:,}" for number in (block.sent, *block.outcomes)),
        percent(block.share_delivered),
        percent(block.delivery_ratio),
        f"{block.confirmed:,}",
        *([milliseconds(latency.p50), milliseconds(latency.p99)] if latency else ["-", "-"]),
        f"{block.hops.mean:.2f}" if block.hops else "-",
        f"{block.frames:,}",
        ", ".join(f"{count:,} {reason}" for reason, count in block.reasons.items()),
    ]


def lines(summary: Summary) -> Iterator[str]:
    """On its programs and its expectations."""
    if programs := summary.programs:
        states = ", ".join(f"{number:,} {state}" for state, number in programs.states.items() if number)
        yield f"programs: {states}; they sent {programs.messages.sent:,} messages, and read {programs.messages.read:,}"
        for group in programs.unfinished[:_PLACES_SHOWN]:
            yield f"  {len(group.nodes):,} {group.state} at {group.where}"
        for name, number in programs.metrics.items():
            yield f"  {name}: {number:,.6g}"
    for verdict in summary.expectations:
        yield f"{'met   ' if verdict.met else 'UNMET '} {verdict.sentence}"
