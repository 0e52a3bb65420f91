"""Routed frames at one node: asks their router for the next link, and sends their replies back.

What always holds:
- A router's mistake costs only the frame that it was given, whose source is told so.
- A frame's path grows at each hop up to the limit, and a reply's way back shrinks at each. So neither is endless.
- These frames obey no parent-link rule, so a liar can send one anywhere. It is no part of any other mode's messages.
"""

from collections.abc import Container

from ejnode.errors import InputError, quoted
from ejnode.protocol.builtin_routers import BUILTIN_ROUTERS
from ejnode.protocol.events import RouterMistake, TracedCopySeen
from ejnode.protocol.frames import BLOCKED, ROUTER_FAILED, TOO_MANY_HOPS, Routed, RoutedReply
from ejnode.protocol.limits import CHUNK, MAX_ROUTED_HOPS, ROUTED_HOPS_A_NODE
from ejnode.protocol.link_shaping import LinkShapers
from ejnode.protocol.outbox import Outbox
from ejnode.protocol.packets import pack
from ejnode.protocol.router_interface import Packet, Router, RouterNode, RouterSettings, store_memo
from ejnode.protocol.tree_cache import HERE, TreeCache


class RoutedForwarder:
    def __init__(
        self, me: int, tree_cache: TreeCache, outbox: Outbox, shapers: LinkShapers, given: RouterSettings
    ) -> None:
        self._me = me
        self._network = tree_cache.network
        self._book = tree_cache.addresses
        self._outbox = outbox
        self._shapers = shapers
        self._given = given
        self._limit = min(MAX_ROUTED_HOPS, ROUTED_HOPS_A_NODE * self._network.size)
        self._neighbours = self._network.neighbours(me)
        self._up: dict[str, int] = {}
        self._routers: dict[str, tuple[Router, RouterNode]] = {}
        self._unshaped: dict[int, int] = {}
        """By link: the bytes that have been routed to it, and that its shaper has yet to be given."""
        self._now = 0.0

    def set_links(self, up: Container[int]) -> None:
        self._up = {self._book.names[other]: link for link, other in enumerate(self._neighbours) if link in up}
        for _, node in self._routers.values():
            node.up = tuple(self._up)

    def take(self, f: Routed, link: int) -> None:
        """A frame from a neighbour. It is routed once all that has come is read, and so the links' state is known."""
        path, size = f.path, self._network.size
        ends = path[0] == f.source and path[-1] == self._neighbours[link]
        if ends and len(path) == f.hops + 1 and max(path) < size and f.destination < size:
            f.hops += 1
            path.append(self._me)
            if f.traced and f.size <= CHUNK:
                self._outbox.events.append(TracedCopySeen(f.source, f.id, f.tree, f.hops))
            self._outbox.frames[HERE].append(f)

    def forward(self, f: Routed, now: float) -> None:
        if f.hops >= self._limit:
            self._outbox.events.append(RouterMistake(f.router, None, None, self._limit))
            self.reply(f, TOO_MANY_HOPS)
            return
        self._now, router, packet = now, None, Packet(f, self._book.names)
        try:
            router, node = self._routers.get(f.router) or self._start_router(f.router)
            choice = router(node, packet)
            if choice is None:
                self.reply(f, BLOCKED)
                return
            link = self._up[choice] if type(choice) is str and choice in self._up else self._link_to(choice)
            store_memo(packet)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # whatever a user's code may raise
            self._outbox.events.append(RouterMistake(f.router, router, error))
            self.reply(f, ROUTER_FAILED)
            return
        frames = self._outbox.frames
        if self._shapers and link in self._shapers and (shape := self._shapers[link].shape) and shape.rate:
            self._unshaped[link] = len(pack([f])) + (self._unshaped.get(link, 0) if link in frames else 0)
        frames[link].append(f)

    def reply(self, f: Routed, status: int) -> None:
        back = f.path[:-1] if len(set(f.path)) == len(f.path) else _without_loops(f.path)[:-1]
        self._send_back(RoutedReply(f.source, 0, f.id, f.chunk, status, back, f.path if f.traced else None))

    def take_reply(self, reply: RoutedReply) -> None:
        if reply.back.pop() == self._me:
            self._send_back(reply)

    def _send_back(self, reply: RoutedReply) -> None:
        if not reply.back:
            if reply.source == self._me:
                self._outbox.frames[HERE].append(reply)
        elif reply.back[-1] in self._neighbours:
            self._outbox.frames[self._neighbours.index(reply.back[-1])].append(reply)

    def _start_router(self, name: str) -> tuple[Router, RouterNode]:
        address = self._book.names[self._me]
        if name not in BUILTIN_ROUTERS and name not in self._given.routers:
            raise InputError("this node has no router of that name: give every node the same --router")
        router = BUILTIN_ROUTERS.get(name) or self._given.routers[name](address)
        node = RouterNode(self._network.alpha, address, self._book, name, self._given, self._queued)
        node.up = tuple(self._up)
        self._routers[name] = router, node
        return router, node

    def _link_to(self, choice: object) -> int:
        """For a choice that is not one of `node.up` to the letter."""
        try:
            link = self._neighbours.index(self._book.numbers[str(choice)]) if isinstance(choice, str | int) else None
        except ValueError:
            link = None
        if link is None:
            raise InputError(f"it returned {quoted(choice)}, which is no neighbour: return one of node.up, or None")
        if link not in self._up.values():
            raise InputError(f"it returned {quoted(choice)}, whose link is down: return one of node.up, or None")
        return link

    def _queued(self, link: int) -> int:
        if link not in self._shapers:
            return 0
        routed = self._unshaped.get(link, 0) if link in self._outbox.frames else 0
        return self._shapers[link].queued_bytes(self._now) + routed


def _without_loops(path: list[int]) -> list[int]:
    kept: dict[int, None] = {}
    for node in path:
        while node in kept:
            kept.popitem()
        kept[node] = None
    return list(kept)
