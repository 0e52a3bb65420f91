"""What a study measures of each traffic block of each run."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from launcher.experiments.results.summary_file import BlockSummary, Summary

_Reader = Callable[[BlockSummary, Summary], float | None]


@dataclass(frozen=True)
class Metric:
    label: str
    value: _Reader = lambda block, run: None
    charted: bool = True
    share: bool = False
    least: float = 0.0
    """No mean can be below this."""
    of_run: bool = False
    """Whether every block of a run has the same."""

    @property
    def under_load(self) -> bool:
        """Whether it has no steady value past saturation."""
        return self.label.endswith(("(ms)", "(messages/s)"))


def _field(name: str, key: str | None = None) -> _Reader:
    return lambda block, _: getattr(getattr(block, name), key, None) if key else getattr(block, name)


FIRST_COLUMNS = {
    "share_delivered": Metric("Delivered, of those not excused (%)", _field("share_delivered"), share=True),
    "offered_per_second": Metric("Offered (messages/s)", _field("offered_per_second"), charted=False),
    "accepted_per_second": Metric("Accepted (messages/s)", _field("accepted_per_second")),
    "latency_p50_ms": Metric("Median round trip (ms)", _field("latency_ms", "p50")),
    "latency_p99_ms": Metric("Round trip, 99th percentile (ms)", _field("latency_ms", "p99")),
    "one_way_mean_ms": Metric("Mean one-way latency (ms)", _field("one_way_ms", "mean")),
    "one_way_p99_ms": Metric("One-way latency, 99th percentile (ms)", _field("one_way_ms", "p99")),
    "hops_mean": Metric("Mean hops", _field("hops", "mean"), least=1),
    "frames_per_message": Metric("Data frames a message", lambda b, _: b.frames / b.sent if b.sent else None),
    **{name: Metric(name.capitalize(), _field(name), False) for name in ("sent", "delivered", "failed", "excused")},
}
"""In runs.csv these come before the programs' metrics, and the others after."""
METRICS = FIRST_COLUMNS | {
    "eligible": Metric("Eligible", _field("eligible"), charted=False),
    "delivery_ratio": Metric("Delivery ratio (%)", _field("delivery_ratio"), share=True),
    "connected_ratio": Metric("Ends connected (%)", _field("connected_ratio"), charted=False, share=True),
    "stretch_mean": Metric("Mean stretch", _field("stretch", "mean")),
    "stretch_max": Metric("Greatest stretch", _field("stretch", "max"), charted=False),
    "coverage": Metric("Coverage (%)", _field("coverage"), share=True),
    "busiest_link": Metric("Busiest link over the mean", lambda _, run: run.busiest_link, least=1, of_run=True),
    "confirmed": Metric("Confirmed", _field("confirmed"), charted=False),
    "hops_max": Metric("Most hops", _field("hops", "max"), least=1),
    "nodes": Metric("Nodes", lambda _, run: run.nodes, charted=False, of_run=True),
    "saturated": Metric(
        "Runs past saturation (%)", lambda b, _: None if b.saturated is None else int(b.saturated), False, True
    ),
}
LEADING, CEILING = "delivery_ratio", "connected_ratio"
PROGRAM_METRICS = {
    "share_returned": Metric("Programs that returned (%)", share=True),
    "program_messages": Metric("Messages that programs sent"),
}


def describe_metric(name: str, of_check: bool) -> Metric:
    """A check may use the name of one of ours for something else."""
    ours = PROGRAM_METRICS.get(name) or (None if of_check else METRICS.get(name))
    return ours or Metric(name, least=-math.inf)
