"""A second driver for the protocol core: virtual time, byte queues for links, and a seed that fixes the order."""

import math
import random
from collections import defaultdict, deque

from ejnode.maths.network import opposite
from ejnode.protocol.compass import compass_for
from ejnode.protocol.core import Core
from ejnode.protocol.flights import Sending
from ejnode.protocol.frames import DECODER, to_packets
from ejnode.protocol.limits import MAX_PACKET
from ejnode.protocol.packets import Splitter, unpack
from ejnode.protocol.terms import BROADCAST, Terms, make_terms

IDS_A_LIFE = 1 << 40
STEP = 1e-5
LONGEST_RUN = 1000.0


def read_frames(data):
    return [frame for body in Splitter(MAX_PACKET).feed(data) for frame in unpack(DECODER, body)]


class VirtualNetwork:
    """An end is (node, link): the direction of a link that leaves that node."""

    def __init__(self, alpha="2+3rho", family="ist", seed=0):
        self.compass = compass_for(alpha, family)
        self.trees, self.network = self.compass.trees, self.compass.network
        self.nodes = range(self.network.size)
        self.random = random.Random(seed)
        self.now = 0.0
        self.cores = {}
        self.lives = dict.fromkeys(self.nodes, 0)
        self.received = defaultdict(list)
        """By node: (life, Delivery)."""
        self.outcomes = []
        self.events = []
        self.loss = 0.0
        self.deaf = set()
        """Nodes whose application does not read."""
        self.meddlers = {}
        """By node: given a link and the frames that are due on it, returns those to send."""
        self._around = [self.network.neighbours(node) for node in self.nodes]
        self._queues = defaultdict(bytearray)
        self._ballast = defaultdict(int)
        self._held = set()
        self._ready = []
        self._alarm = math.inf
        self.revive(*self.nodes)

    def send(self, source, destination, payload, mode=None, **options):
        return self._submit(source, destination, payload, make_terms(self.trees, mode, **options))

    def broadcast(self, source, payload):
        return self._submit(source, source, payload, Terms(BROADCAST))

    def inject(self, node, link, frames):
        self._put((node, link), to_packets(frames))

    def payloads(self, node):
        return [message.payload for _, message in self.received[node]]

    def kill(self, *nodes):
        for node in filter(self.cores.__contains__, nodes):
            core = self.cores.pop(node)
            core.sender.abandon("source killed", self.now)
            self._announce(core)
            for link, other in enumerate(self._around[node]):
                self._clear((node, link))
                self._clear((other, opposite(link)))
                if other in self.cores:
                    self.cores[other].link_down(opposite(link))
                    self._serve(other)

    def revive(self, *nodes):
        for node in nodes:
            if node not in self.cores:
                self.lives[node] += 1
                core = self.cores[node] = Core(self.compass, node, self.lives[node] * IDS_A_LIFE)
                for link, other in enumerate(self._around[node]):
                    if other in self.cores:
                        core.link_up(link)
                        self.cores[other].link_up(opposite(link))

    def hold(self, *nodes):
        """What these nodes send stays on their links, so that to all others they seem frozen."""
        self._held.update(nodes)
        self._ready = [end for end in self._ready if end[0] not in self._held]

    def release(self, *nodes):
        self._held.difference_update(nodes)
        self._ready = [end for end, queue in self._queues.items() if queue and end[0] not in self._held]

    def congest(self, node, link, backlog):
        """Adds to the backlog that the node sees on a link."""
        self._ballast[node, link] = backlog

    def step(self, until=math.inf):
        """Moves some bytes across one link, or else the clock to the next alarm. False if neither is left."""
        if self._ready:
            self.now += STEP
            self._carry()
        elif self._alarm < until:
            self.now = max(self.now, self._alarm)
        else:
            return False
        if self.now >= self._alarm:
            self._alarm = math.inf
            for node in list(self.cores):
                if self.cores[node].tray.alarm <= self.now:
                    self._serve(node)
                self._alarm = min(self._alarm, self.cores[node].tray.alarm)
        return True

    def run(self, seconds=0.0):
        """Until the time has passed and nothing can move."""
        until = self.now + seconds
        while self.step(until):
            assert self.now < until + LONGEST_RUN, "frames never stop moving"
        self.now = max(self.now, until)

    def settle(self):
        """Until nothing can move and no node wants waking."""
        began = self.now
        while self.step():
            assert self.now < began + LONGEST_RUN, "the network never comes to rest"

    def read(self, node):
        message = self.cores[node].receiver.inbox.take(self.now)
        if message is not None:
            self.received[node].append((self.lives[node], message))
        return message

    def footprint(self, node):
        """Roughly the bytes in all of a node's tables, whatever they are called."""
        seen, total, pending = {id(self.compass), id(self.cores[node].meter)}, 0, [self.cores[node]]
        while pending:
            item = pending.pop()
            if isinstance(item, int):
                total += item.bit_length() // 8
            elif id(item) not in seen and not callable(item):
                seen.add(id(item))
                total += len(item) if isinstance(item, bytes | bytearray | memoryview) else 8
                pending += _contents(item)
        return total

    def _submit(self, source, destination, payload, terms):
        sending = Sending(destination, payload, terms, self.outcomes.append, 0, self.now)
        self.cores[source].sender.submit(sending, self.now)
        self._serve(source)
        return sending

    def _carry(self):
        index = self.random.randrange(len(self._ready))
        node, link = end = self._ready[index]
        queue = self._queues[end]
        size = len(queue) if self.random.random() < 0.7 else self.random.randint(1, len(queue))
        data = bytes(queue[:size])
        del queue[:size]
        if not queue:
            self._ready[index] = self._ready[-1]
            self._ready.pop()
        other = self._around[node][link]
        self.cores[other].receive(opposite(link), data, self.now)
        self._serve(other)

    def _serve(self, node):
        core = self.cores[node]
        if core.tray.alarm <= self.now:
            core.tick(self.now)
            assert core.tray.alarm > self.now, "the node would spin"
        for link, port in core.ports.items():
            port.backlog = len(self._queues[node, link]) + self._ballast[node, link]
            port.one_by_one = bool(self.loss)
        for link, packet in core.transmit(self.now):
            if node in self.meddlers:
                self.inject(node, link, self.meddlers[node](link, read_frames(packet)))
            elif not self.loss or self.random.random() >= self.loss:
                self._put((node, link), packet)
        self._announce(core)
        while node not in self.deaf and core.receiver.inbox.messages:
            self.read(node)
        self._alarm = min(self._alarm, core.tray.alarm)

    def _announce(self, core):
        events, core.tray.events = core.tray.events, []
        for event in events:
            if isinstance(event, Sending):
                event.done(event)
            else:
                self.events.append((core.me, event))

    def _put(self, end, data):
        node, link = end
        if node in self.cores and self._around[node][link] in self.cores:
            if not self._queues[end] and node not in self._held:
                self._ready.append(end)
            self._queues[end] += data

    def _clear(self, end):
        self._queues[end].clear()
        if end in self._ready:
            self._ready.remove(end)


def _contents(item):
    if isinstance(item, dict):
        return [*item, *item.values()]
    if isinstance(item, list | tuple | set | deque):
        return list(item)
    names = [name for kind in type(item).__mro__ for name in getattr(kind, "__slots__", ())]
    return [getattr(item, name, None) for name in names] + list(getattr(item, "__dict__", {}).values())
