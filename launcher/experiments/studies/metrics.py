"""What a study measures of each traffic block of each run."""

from collections.abc import Callable
from dataclasses import dataclass

from launcher.experiments.results.summary_file import BlockSummary, Summary

_Reader = Callable[[BlockSummary, Summary], float | None]


@dataclass(frozen=True)
class Metric:
    label: str
    value: _Reader
    charted: bool = True
    share: bool = False
    least: float = 0.0
    """No mean can be below this."""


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
    "busiest_link": Metric("Busiest link over the mean", lambda _, run: run.busiest_link, least=1),
    "confirmed": Metric("Confirmed", _field("confirmed"), charted=False),
    "hops_max": Metric("Most hops", _field("hops", "max"), least=1),
    "nodes": Metric("Nodes", lambda _, run: run.nodes, charted=False),
    "saturated": Metric(
        "Runs past saturation (%)", lambda b, _: None if b.saturated is None else int(b.saturated), False, True
    ),
}
LEADING, CEILING = "delivery_ratio", "connected_ratio"
PROGRAM_METRICS = {"share_returned": "Programs that returned (%)", "program_messages": "Messages that programs sent"}


def label_of(metric: str) -> str:
    return METRICS[metric].label if metric in METRICS else PROGRAM_METRICS.get(metric, metric)


def is_share(metric: str) -> bool:
    return METRICS[metric].share if metric in METRICS else metric == "share_returned"
