"""What the page can do to a cluster. Each answer has the `command` that does the same, and what was `said` of it."""

from typing import Any, Literal

import msgspec

from ejnode.protocol.receipts import Receipt
from ejnode.protocol.send_options import make_send_options
from launcher.notation.quantities import doubts
from launcher.notation.shapes import read_shape, shape_doubts, spell_shape
from launcher.views.live_map.readings import describe_frame
from launcher.views.live_map.sampler import WatchedCluster
from launcher.views.wording.outcomes import spell_broadcast, spell_bytes, spell_node_fault, spell_receipt

Answer = dict[str, object]

_RECENT_FRAMES = 500
_CHARACTERS = 300


class _Action(
    msgspec.Struct, tag_field="action", tag=lambda name: name.removesuffix("Action").lower(), forbid_unknown_fields=True
):
    pass


class NodeFaultAction(_Action):
    verb: Literal["kill", "freeze", "corrupt", "tap", "revive"]
    node: str

    def perform(self, watched: WatchedCluster) -> Answer:
        affected = getattr(watched.cluster, self.verb)(self.node)
        refusal = f"{self.node} is dead: revive it before you {self.verb} it"
        said = spell_node_fault(self.verb, affected) if affected else refusal
        return {"command": watched.command(self.verb, self.node), "said": said}


class CutAction(_Action):
    link: tuple[str, str]

    def perform(self, watched: WatchedCluster) -> Answer:
        watched.cluster.cut(*self.link)
        return {"command": watched.command("cut", *self.link), "said": f"cut {_named(self.link)}"}


class PartitionAction(_Action):
    nodes: list[str]
    """One side; with none, the network is cut in half."""

    def perform(self, watched: WatchedCluster) -> Answer:
        links = watched.cluster.partition(*self.nodes)
        return {"command": watched.command("partition", *self.nodes), "said": f"cut {len(links):,} links"}


class ShapeAction(_Action):
    link: tuple[str, str] | None
    """None: every link."""
    shape: dict[Literal["delay", "jitter", "loss", "rate", "queue", "duplicate"], str]
    reorder: bool = False

    def perform(self, watched: WatchedCluster) -> Answer:
        written: dict[str, Any] = {key: value.strip() for key, value in self.shape.items() if value.strip()}
        written |= {"reorder": True} if self.reorder else {}
        link = self.link or ()
        watched.cluster.shape(*link, **written, all=not link)
        given = read_shape(written)
        said = f"shaped {_named(self.link) if self.link else 'every link'}: {spell_shape(given)}"
        command = watched.command("shape", *link, all=None if link else True, **written)
        return {
            "command": command,
            "said": "; ".join([said, *doubts(written), *shape_doubts(given, 1 if link else watched.trees.depth)]),
        }


class HealAction(_Action):
    link: tuple[str, str] | None
    """None: every fault."""

    def perform(self, watched: WatchedCluster) -> Answer:
        watched.cluster.heal(*self.link or ())
        said = f"healed {_named(self.link) if self.link else 'every fault'}"
        return {"command": watched.command("heal", *self.link or ()), "said": said}


class SendAction(_Action):
    source: str
    destination: str
    text: str
    mode: str
    tree: int | None = None
    threshold: int | None = None

    def perform(self, watched: WatchedCluster) -> Answer:
        words = self.source, self.destination, self.text
        receipt = watched.cluster.send(*words, self.mode, tree=self.tree, threshold=self.threshold, trace=True)
        mode = None if self.mode == "redundant" else self.mode
        paths = [
            {
                "tree": path.tree,
                "status": path.status,
                "nodes": path.nodes + path.seen_at,
                "blockedBy": path.blocked_by,
                "reason": path.reason,
            }
            for path in receipt.paths
        ]
        said, changed = spell_receipt(receipt, len(self.text.encode())), receipt.changed_to
        return {
            "command": watched.command("send", *words, mode=mode, tree=self.tree, threshold=self.threshold),
            "said": said if changed is None else f"changed on the way: {said}",
            "good": receipt.delivered and changed is None,
            "changedTo": None if changed is None else spell_bytes(changed, _CHARACTERS),
            "paths": paths,
            "threshold": make_send_options(
                watched.trees, self.mode, self.tree, self.threshold, routers=watched.routers
            ).threshold,
            "taps": self._overheard(watched, receipt),
        }

    def _overheard(self, watched: WatchedCluster, receipt: Receipt) -> list[dict[str, object]]:
        """This message's data, as the taps that it passed recorded it."""
        passed = {node for path in receipt.paths for node in path.nodes + path.seen_at}
        taps = [node for node in watched.cluster.status()["faults"]["tapped"] if node in passed]
        frames = watched.cluster.captured(*taps, last=_RECENT_FRAMES) if taps else []
        ours = (frame for frame in frames if (frame.source, frame.id) == (self.source, receipt.id))
        return [describe_frame(frame) for frame in ours if frame.kind in ("route", "slice")]


class BroadcastAction(_Action):
    source: str
    text: str
    tree: int | None = None

    def perform(self, watched: WatchedCluster) -> Answer:
        report = watched.cluster.broadcast(self.source, self.text, tree=self.tree)
        return {
            "command": watched.command("broadcast", self.source, self.text, tree=self.tree),
            "tree": self.tree,
            "said": spell_broadcast(report),
            "good": not report.missed and not report.changed,
            "changed": report.changed,
            "hops": report.hops,
            "missed": report.missed,
        }


Action = NodeFaultAction | CutAction | PartitionAction | ShapeAction | HealAction | SendAction | BroadcastAction
ACTIONS: msgspec.json.Decoder[Action] = msgspec.json.Decoder(Action)


def _named(link: tuple[str, str]) -> str:
    return f"the link between {link[0]} and {link[1]}"
