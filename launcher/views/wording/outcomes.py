"""What became of a message or a fault, in the words that the commands and the live map share."""

import codecs
from collections.abc import Mapping
from typing import Any

from ejnode.protocol.receipts import Path, Receipt
from launcher.rpc.return_types import BroadcastReport
from launcher.views.wording.figures import counted

_ADVICE = {
    "inbox full": "the destination is not reading; empty it with `ejnet recv`",
    "timeout": "no answer came; a node may be frozen, or a link slow or lossy",
    "too many hops": "the router kept it moving for too long",
    "router failed": "see `ejnet logs`",
    "altered": "too many slices were changed on the way",
}
_ENDS_OF_A_LOOP = 8
_PAST = {"kill": "killed", "freeze": "frozen", "corrupt": "corrupt", "tap": "tapped", "revive": "revived"}


def spell_node_fault(verb: str, nodes: list[str]) -> str:
    return f"{_PAST[verb]}: {' '.join(nodes) or 'no node'}"


def spell_path(path: Path) -> str:
    nodes, ending = [*path.nodes, *path.seen_at], ""
    if path.status == "lost":
        ending = " > ... (no answer)"
    elif path.blocked_by and path.reason == "blocked":
        ending = f" (cannot reach {path.blocked_by})"
    elif path.reason:
        ending = f" ({path.reason})"
    if path.reason == "too many hops" and len(nodes) > 2 * _ENDS_OF_A_LOOP + 1:
        nodes[_ENDS_OF_A_LOOP:-_ENDS_OF_A_LOOP] = [f"... {len(nodes) - 2 * _ENDS_OF_A_LOOP:,} more ..."]
    status = "refused" if path.status == "blocked" and path.reason != "blocked" else path.status
    return f"{f'tree {path.tree:<2}' if path.tree else 'routed '} {status:<8} {' > '.join(nodes)}{ending}"


def spell_receipt(receipt: Receipt, size: int) -> str:
    paths, reason = receipt.paths, receipt.reason
    arrived = sum(path.status == "arrived" for path in paths)
    routed = bool(paths) and not paths[0].tree
    if receipt.delivered:
        way = f"in {counted(len(paths[0].nodes) - 1, 'hop')}" if routed else f"over {arrived} of {len(paths)} paths"
        return f"delivered {size:,} bytes {way}; confirmed in {receipt.latency_ms:.2f} ms"
    if reason == "blocked" and routed:
        return "not delivered: the router gave up"
    if reason == "blocked":
        few = f"only {arrived} of {len(paths)} slices got through, too few to rebuild it"
        return f"not delivered: {few if arrived else 'every path is blocked'}"
    return f"not delivered: {reason}" + (f" ({_ADVICE[reason]})" if reason in _ADVICE else "")


def spell_broadcast(report: BroadcastReport) -> str:
    live = report.reached + len(report.missed)
    changed = f", but was changed on the way to {len(report.changed):,} of them" if report.changed else ""
    return f"reached {report.reached:,} of {live:,} live nodes, in {report.frames:,} frames{changed}"


def spell_tunnel(tunnel: Mapping[str, Any]) -> str:
    """One of those in a cluster's status."""
    way = "port {port} > node {source} > node {destination} > {to}, {mode}".format_map(tunnel)
    load = "{connections:,} open, {sent:,} bytes sent, {received:,} received".format_map(tunnel)
    return f"{way}: {load}" + (f"; stalled: {tunnel['stalled']}" if tunnel["stalled"] else "")


def spell_bytes(payload: bytes, most: int) -> str:
    """The start of a payload: its text if it has one, and else its bytes in hexadecimal."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(payload)  # it may have been cut within a character
    except UnicodeDecodeError:
        text = ""
    if payload and not text:
        text = payload[:most].hex(" ")
    return text[:most] + "..." * (len(text) > most)
