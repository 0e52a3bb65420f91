"""What a study measures of each traffic block of each run."""

from collections.abc import Callable
from dataclasses import dataclass

from launcher.experiments.results.summary_file import BlockSummary


@dataclass(frozen=True)
class Metric:
    label: str
    value: Callable[[BlockSummary], float | None]
    charted: bool = True


def _field(name: str, key: str | None = None) -> Callable[[BlockSummary], float | None]:
    return lambda block: getattr(getattr(block, name), key, None) if key else getattr(block, name)


METRICS = {
    "share_delivered": Metric("Delivered (%)", _field("share_delivered")),
    "offered_per_second": Metric("Offered (messages/s)", _field("offered_per_second"), charted=False),
    "accepted_per_second": Metric("Accepted (messages/s)", _field("accepted_per_second")),
    "latency_p50_ms": Metric("Median round trip (ms)", _field("latency_ms", "p50")),
    "latency_p99_ms": Metric("Round trip, 99th percentile (ms)", _field("latency_ms", "p99")),
    "one_way_mean_ms": Metric("Mean one-way latency (ms)", _field("one_way_ms", "mean")),
    "one_way_p99_ms": Metric("One-way latency, 99th percentile (ms)", _field("one_way_ms", "p99")),
    "hops_mean": Metric("Mean hops", _field("hops", "mean")),
    "frames_per_message": Metric("Data frames a message", lambda b: b.frames / b.sent if b.sent else None),
    **{name: Metric(name, _field(name), charted=False) for name in ("sent", "delivered", "failed", "excused")},
}
PROGRAM_METRICS = {"share_returned": "Programs that returned (%)", "program_messages": "Messages that programs sent"}


def label_of(metric: str) -> str:
    return METRICS[metric].label if metric in METRICS else PROGRAM_METRICS.get(metric, metric)


def is_share(metric: str) -> bool:
    return metric in ("share_delivered", "share_returned")
