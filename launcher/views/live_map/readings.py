"""What the page can look at without changing it. Each answer has the `command` that shows the same."""

import shlex
from collections.abc import Callable

from launcher.rpc.return_types import CapturedFrame
from launcher.views.live_map.sampler import WatchedCluster
from launcher.views.wording.outcomes import spell_bytes

_SHOWN = 50
_CHARACTERS = 300
_LOG_CHARACTERS = 4000


def _inbox(watched: WatchedCluster, node: str) -> dict[str, object]:
    report = watched.cluster.inbox(node)
    rows = [
        {
            "source": message.source,
            "kind": "broadcast" if message.broadcast else "secure" if message.threshold else "",
            "size": message.size,
            "text": spell_bytes(message.start, _CHARACTERS),
        }
        for message in report.messages[-_SHOWN:]
    ]
    return {"command": watched.command("inbox", node), "rows": rows, "count": report.count}


def _captured(watched: WatchedCluster, node: str) -> dict[str, object]:
    frames = watched.cluster.captured(node, last=_SHOWN + 1)
    rows = list(map(describe_frame, frames[-_SHOWN:]))
    return {"command": watched.command("captured", node), "rows": rows, "more": len(frames) > _SHOWN}


def _logs(watched: WatchedCluster, node: str) -> dict[str, object]:
    lines = watched.cluster.logs(node)
    rows = [{"at": line.at, "error": line.error, "text": line.text[-_LOG_CHARACTERS:]} for line in lines[-_SHOWN:]]
    return {"command": watched.command("logs", node=node), "rows": rows, "count": len(lines)}


def _trees(watched: WatchedCluster, node: str) -> dict[str, object]:
    """For each tree, each node's link to its parent; the root has -1. These are computed, and not observed."""
    trees, network = watched.trees, watched.trees.network
    root = network.node(node)
    offsets = [network.offset(other, root) for other in range(network.size)]
    parents = [[trees.parent_link(tree, offset) if offset else -1 for offset in offsets] for tree in trees.numbers]
    family = [] if trees.name == "ist" else ["--trees", trees.name]
    return {"command": shlex.join(["ejnet", "trees", network.alpha, "--root", node, *family]), "parents": parents}


def describe_frame(frame: CapturedFrame) -> dict[str, object]:
    # Every slice of a message starts with the same digests, so its end says more.
    text = f"... {frame.payload[-10:].hex(' ')}" if frame.kind == "slice" else spell_bytes(frame.payload, _CHARACTERS)
    keys = "node", "kind", "source", "destination", "tree"
    return {key: getattr(frame, key) for key in keys} | {"size": len(frame.payload), "text": text}


READINGS: dict[str, Callable[[WatchedCluster, str], dict[str, object]]] = {
    "inbox": _inbox,
    "captured": _captured,
    "logs": _logs,
    "trees": _trees,
}
