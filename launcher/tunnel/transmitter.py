"""Keeps the time for one end of a stream, and sends its segments as messages.

A message that has gone astray would keep its place in its node's window until its timeout. So each is cancelled once
it is known to have arrived or to be lost, and only a few acknowledgements and probes are under way at a time.
"""

import itertools
from collections.abc import Awaitable, Callable

import trio

from launcher.tunnel.segments import NUMBERED, Kind, Segment, encode
from launcher.tunnel.stream import StreamEnd

Send = Callable[[bytes], Awaitable[object]]
"""Sends one message to the other end's node, and returns when its outcome is known."""

_UNNUMBERED_AT_ONCE = 8


class Transmitter:
    def __init__(self, peer: int, send: Send) -> None:
        self.stream = StreamEnd(peer)
        self._send = send
        self._numbered: dict[int, trio.CancelScope] = {}
        self._unnumbered: dict[trio.CancelScope, None] = {}
        self._timer = trio.CancelScope()
        self._changed = trio.lowlevel.ParkingLot()

    async def run(self) -> None:
        """Until it is cancelled."""
        async with trio.open_nursery() as nursery:
            while True:
                for number in list(filter(self.stream.has_arrived, self._numbered)):
                    self._numbered.pop(number).cancel()
                for segment in self.stream.due(trio.current_time()):
                    nursery.start_soon(self._transmit, encode(segment), self._make_scope(segment))
                with trio.CancelScope(deadline=self.stream.alarm) as self._timer:
                    await trio.sleep_forever()

    def put(self, kind: Kind, data: bytes = b"") -> None:
        self.stream.put(kind, data, trio.current_time())
        self._timer.cancel()

    def hear(self, segment: Segment) -> None:
        self.stream.hear(segment, trio.current_time())
        self._changed.unpark_all()
        self._timer.cancel()

    def take(self) -> None:
        self.stream.take(trio.current_time())
        self._timer.deadline = self.stream.alarm

    async def wait_for_room(self) -> int:
        while not (room := self.stream.room(trio.current_time())):
            await self._changed.park()
        return room

    async def wait_for_segment(self) -> Segment:
        """The next in order, which stays until `take`."""
        while (segment := self.stream.peek()) is None:
            await self._changed.park()
        return segment

    def _make_scope(self, segment: Segment) -> trio.CancelScope:
        scope = trio.CancelScope()
        if segment.kind in NUMBERED:
            if segment.number in self._numbered:
                self._numbered[segment.number].cancel()
            self._numbered[segment.number] = scope
            return scope
        if len(self._unnumbered) >= _UNNUMBERED_AT_ONCE:
            # Never the oldest: failover may need its whole timeout to find the one path that works.
            second = next(itertools.islice(self._unnumbered, 1, None))
            del self._unnumbered[second]
            second.cancel()
        self._unnumbered[scope] = None
        return scope

    async def _transmit(self, payload: bytes, scope: trio.CancelScope) -> None:
        with scope:
            await self._send(payload)
        self._unnumbered.pop(scope, None)
