"""Broadcast: each node passes a copy to its own children, and echoes to its parent once they have.

What always holds:
- A copy crosses each link of its tree once, so a healthy broadcast is N - 1 frames a tree.
- Every copy that a node takes gets exactly one echo. A child waits less long than its parent, so a silent
  node delays the echo but hides only its own subtree.
- A node counts itself as reached only for the tree and chunk that completed the message, and does so each time that
  this copy comes. So it does not matter which of two echoes to a repeated copy its parent hears.
"""

from msgspec import Struct
from msgspec.structs import replace

from ejnode.protocol.events import BroadcastSeen
from ejnode.protocol.frames import BUSY, DELIVERED, Broadcast, Echo, Header
from ejnode.protocol.limits import CHUNK, RELAYS
from ejnode.protocol.outbox import Outbox
from ejnode.protocol.receiver import Receiver
from ejnode.protocol.tree_cache import HERE, TreeCache

_REMEMBERED = 256
_CHECKS = 6
"""How often in a wait the node checks that it is being run on time."""

_Key = tuple[int, int, int, int]


def _key(frame: Header) -> _Key:
    return frame.source, frame.tree, frame.id, frame.chunk


class _AwaitedEchoes(Struct):
    echo: Echo
    parent: int
    children: list[int]
    since: float
    seconds: float

    def next_check(self, now: float) -> float:
        return min(self.since + self.seconds, now + self.seconds / _CHECKS)


class BroadcastForwarder:
    __slots__ = ("_completed", "_me", "_outbox", "_receiver", "_tree_cache", "_waits")

    def __init__(self, me: int, tree_cache: TreeCache, outbox: Outbox, receiver: Receiver) -> None:
        self._me = me
        self._tree_cache = tree_cache
        self._outbox = outbox
        self._receiver = receiver
        self._completed: dict[tuple[int, bool], tuple[tuple[int, int, int], ...]] = {}
        """By source and whether they are long: the id, tree and chunk that completed each unfinished broadcast."""
        self._waits: dict[_Key, _AwaitedEchoes] = {}

    def take(self, frame: Broadcast, parent: int, now: float) -> None:
        """A copy from the parent link, or from HERE at its source."""
        key = _key(frame)
        if key in self._waits:
            return
        echo = Echo(*key, 0, False, False)
        if parent != HERE:
            self._keep(frame, echo, now)
        children = self._tree_cache.child_links(frame.tree, self._tree_cache.network.offset(self._me, frame.source))
        if not children or len(self._waits) >= RELAYS:
            echo.congested |= bool(children)
            self._outbox.frames[parent].append(echo)
            return
        wait = self._waits[key] = _AwaitedEchoes(echo, parent, list(children), now, frame.wait / 1000)
        self._outbox.wake_at(wait.next_check(now))
        frame.wait -= frame.wait // (self._tree_cache.depth - frame.hops + 1)
        for link in children:
            self._outbox.frames[link].append(frame)

    def on_echo(self, echo: Echo, link: int) -> None:
        wait = self._waits.get(_key(echo))
        if wait is None or link not in wait.children:
            return
        total = wait.echo
        total.reached = min(total.reached + echo.reached, self._tree_cache.network.size)
        total.congested |= echo.congested
        total.silent |= echo.silent
        wait.children.remove(link)
        if not wait.children:
            del self._waits[_key(echo)]
            self._outbox.frames[wait.parent].append(total)

    def refuse(self, frame: Broadcast, link: int, congested: bool) -> None:
        """The copy could not be put on a child's link."""
        self.on_echo(Echo(*_key(frame), 0, congested, False), link)

    def lose(self, link: int) -> None:
        for key in list(self._waits):
            self.on_echo(Echo(*key, 0, False, False), link)

    def tick(self, now: float, lost: float) -> None:
        for key, wait in list(self._waits.items()):
            wait.since = min(now, wait.since + lost)
            if wait.since + wait.seconds <= now:
                del self._waits[key]
                self._outbox.frames[wait.parent].append(replace(wait.echo, silent=True))
            else:
                self._outbox.wake_at(wait.next_check(now))

    def _keep(self, frame: Broadcast, echo: Echo, now: float) -> None:
        before = self._receiver.delivered
        status = self._receiver.accept(frame, frame.payload, 0, now)
        sequence, copy = (frame.source, frame.size > CHUNK), (frame.id, frame.tree, frame.chunk)
        completed = self._completed.get(sequence, ())
        if self._receiver.delivered > before:
            unfinished = [other for other in completed[-_REMEMBERED:] if other[0] >= frame.id - frame.lag]
            completed = self._completed[sequence] = (*unfinished, copy)
        echo.reached = int(copy in completed)
        echo.congested = status == BUSY
        if frame.watched:
            self._outbox.events.append(BroadcastSeen(frame.mark, frame.hops, status == DELIVERED))
