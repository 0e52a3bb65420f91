"""Everything that sees the whole network: clusters, faults, scenarios, analysis and drawing."""

from typing import TYPE_CHECKING

from ejnode.errors import EmulatorError, InputError, ProgramError
from ejnode.lazy_imports import lazy_exports

if TYPE_CHECKING:
    from ejnode.driver.virtual.simulation import simulate
    from launcher.analysis.graphs import network_graph, tree_graphs
    from launcher.analysis.sweep import sweep
    from launcher.analysis.verify import verify
    from launcher.cluster.api import Cluster
    from launcher.cluster.opening import open_cluster
    from launcher.control.handle import Handle, connect, up
    from launcher.library.experiments import run, shrink, study
    from launcher.library.results import read_result, write_report
    from launcher.views.pictures.draw import draw

__all__ = [
    "Cluster",
    "EmulatorError",
    "Handle",
    "InputError",
    "ProgramError",
    "connect",
    "draw",
    "network_graph",
    "open_cluster",
    "read_result",
    "run",
    "shrink",
    "simulate",
    "study",
    "sweep",
    "tree_graphs",
    "up",
    "verify",
    "write_report",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "ejnode.driver.virtual.simulation": ["simulate"],
        "launcher.analysis.graphs": ["network_graph", "tree_graphs"],
        "launcher.analysis.sweep": ["sweep"],
        "launcher.analysis.verify": ["verify"],
        "launcher.cluster.api": ["Cluster"],
        "launcher.cluster.opening": ["open_cluster"],
        "launcher.control.handle": ["Handle", "connect", "up"],
        "launcher.views.pictures.draw": ["draw"],
        "launcher.library.experiments": ["run", "shrink", "study"],
        "launcher.library.results": ["read_result", "write_report"],
    },
)
