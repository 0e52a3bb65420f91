"""Everything that sees the whole network: clusters, faults, scenarios, analysis and drawing."""

from typing import TYPE_CHECKING

from ejnode.errors import EmulatorError, InputError, ProgramError
from ejnode.lazy import lazy_exports

if TYPE_CHECKING:
    from launcher.cluster.api import Cluster, open_cluster

__all__ = ["Cluster", "EmulatorError", "InputError", "ProgramError", "open_cluster"]

__getattr__ = lazy_exports(__name__, {"launcher.cluster.api": ["Cluster", "open_cluster"]})
