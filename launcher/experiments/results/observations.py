"""All that is known of a run when it ends, apart from the records of its messages."""

import math
from collections import Counter
from dataclasses import dataclass, field

from launcher.experiments.results.links_file import LinkSamples
from launcher.experiments.results.outage_log import Outages
from launcher.experiments.results.program_outcomes import ProgramOutcomes, UserCheck
from launcher.experiments.scenarios.fault_timeline import Instant
from launcher.workers.traffic_service import WorkerFigures


@dataclass
class RunObservations:
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    broken: bool = False
    """Whether the emulator itself failed."""
    interrupted: bool = False
    workers: int = 0
    duration: float = 0.0
    stopped_at: float = math.inf
    """When the traffic was stopped, if that was before its end."""
    clock_spread: float = 0.0
    """How far a worker's clock may be from the launcher's."""
    own_clocks: dict[int, int] = field(default_factory=dict)
    """The nodes that are not on the launcher's clock, each with its worker."""
    latest_fault: float = 0.0
    """The most by which a timed fault came into force after its time."""
    instants: list[Instant] = field(default_factory=list)
    """Those of the fault timeline that were played."""
    outages: Outages = field(default_factory=Outages)
    loads: LinkSamples = field(default_factory=LinkSamples)
    figures: list[WorkerFigures] = field(default_factory=list)
    """One for each worker."""
    program_outcomes: ProgramOutcomes | None = None
    check: UserCheck | None = None

    def merged(self, name: str) -> Counter[int]:
        """One of the workers' tables of counts, summed over them."""
        return sum((Counter(getattr(figures, name)) for figures in self.figures), Counter())
