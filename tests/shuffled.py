"""The virtual driver without Trio, stepped by hand, on pipes that deliver in a random order and can lie."""

import math
import random
from collections import defaultdict, deque

from ejnode.driver.event_queue import EventQueue
from ejnode.driver.node import NodeObserver
from ejnode.driver.virtual.node import Pipe, VirtualDriver
from ejnode.maths.network import opposite
from ejnode.protocol.core import Core
from ejnode.protocol.delivery_modes import OutgoingMessage
from ejnode.protocol.frames import DECODER, to_packets
from ejnode.protocol.limits import MAX_PACKET
from ejnode.protocol.link_shaping import LinkShapers, Shape
from ejnode.protocol.packets import PacketSplitter, unpack
from ejnode.protocol.send_options import BROADCAST, SendOptions, make_send_options
from ejnode.protocol.tree_cache import shared_tree_cache

IDS_A_LIFE = 1 << 40
MEAN_HOP = 1e-4
LONGEST_RUN = 1000.0


def read_frames(data):
    return [frame for body in PacketSplitter(MAX_PACKET).feed(data) for frame in unpack(DECODER, body)]


class FicklePipe(Pipe):
    """Keeps its bytes in order, but hands them over at random times and in random pieces."""

    def __init__(self, net, *ends):
        super().__init__(*ends)
        self.net, self.carried = net, bytearray()

    def write(self, data, now):
        if meddler := self.net.meddlers.get(self.writer.core.me):
            data = to_packets(meddler(self.link, read_frames(data)))
        self.put(data)

    def _arrive_shaped(self, packet, now):
        if self.open:
            self._shaper.release(packet, now)
            self.write(packet, now)

    def put(self, data):
        self.carried += data
        if self.carried and self not in self.net.moving and self.writer.core.me not in self.net.held:
            self.net.moving.add(self)
            self.net.event_queue.at(self.net.now + self.net.random.expovariate(1 / MEAN_HOP), self.carry)

    def carry(self, _, now):
        net = self.net
        net.moving.remove(self)
        if self.open and self.writer.core.me not in net.held:
            size = len(self.carried) if net.random.random() < 0.7 else net.random.randint(1, len(self.carried))
            self.arrive(bytes(self.carried[:size]), now)
            del self.carried[:size]
            net.touched.add(self.reader.core.me)
            self.put(b"")


class ShuffledNetwork(NodeObserver):
    def __init__(self, alpha="2+3rho", family="ist", seed=0):
        self.tree_cache = shared_tree_cache(alpha, family)
        self.trees, self.network = self.tree_cache.trees, self.tree_cache.network
        self.nodes = range(self.network.size)
        self.random = random.Random(seed)
        self.event_queue = EventQueue(MEAN_HOP)
        self.driver = VirtualDriver(self.event_queue, lambda *ends: FicklePipe(self, *ends))
        self.cores = {}
        self.lives = dict.fromkeys(self.nodes, 0)
        self.received = defaultdict(list)
        """By node: (life, Delivery)."""
        self.outcomes = []
        self.events = []
        self.deaf = set()
        """Nodes whose application does not read."""
        self.meddlers = {}
        """By node: given a link and the frames that are due on it, returns those to send."""
        self.held, self.moving, self.touched = set(), set(), set()
        self._shapers = [LinkShapers(f"{seed} {node}") for node in self.nodes]
        self.revive(*self.nodes)

    @property
    def now(self):
        return self.event_queue.now

    def happened(self, node, event):
        self.events.append((node, event))

    def send(self, source, destination, payload, mode=None, **options):
        return self._submit(source, destination, payload, make_send_options(self.trees, mode, **options))

    def broadcast(self, source, payload):
        return self._submit(source, source, payload, SendOptions(BROADCAST))

    def inject(self, node, link, frames):
        if node in self.cores and link in self.driver.nodes[node].links:
            self.driver.nodes[node].links[link].put(to_packets(frames))

    def payloads(self, node):
        return [message.payload for _, message in self.received[node]]

    def kill(self, *nodes):
        for node in filter(self.cores.__contains__, nodes):
            del self.cores[node]
            self.driver.nodes[node].stop()
        self._serve()

    def revive(self, *nodes):
        for node in nodes:
            if node not in self.cores:
                self.lives[node] += 1
                self.cores[node] = Core(
                    self.tree_cache, node, self.lives[node] * IDS_A_LIFE, shapers=self._shapers[node]
                )
                born = self.driver.start(self.cores[node], self)
                for link, other in enumerate(self.network.neighbours(node)):
                    if neighbour := self.driver.nodes.get(other):
                        born.set_peer(link, neighbour.endpoint)
                        neighbour.set_peer(opposite(link), born.endpoint)

    def hold(self, *nodes):
        """What these nodes send stays on their links, so that to all others they seem frozen."""
        self.held.update(nodes)

    def release(self, *nodes):
        self.held.difference_update(nodes)
        for node in filter(self.cores.__contains__, nodes):
            for pipe in self.driver.nodes[node].links.values():
                pipe.put(b"")

    def lose(self, share):
        """Has every living node's links lose this share of their frames."""
        self.shape(Shape(loss=share) if share else None)

    def shape(self, shape):
        for node in self.driver.nodes.values():
            node.shape(dict.fromkeys(range(self.network.degree), shape) if shape else {})

    def congest(self, node, link, backlog):
        """Sets the backlog that the node sees on a link, which is slow but never stalled."""
        self._shapers[node][link].set_backlog(backlog, math.inf, moved=True)

    def step(self, until=math.inf):
        """Plays the next instant, if bytes are moving or it comes before `until`."""
        if not self.moving and self.event_queue.next_time(until) >= until:
            return False
        self.event_queue.advance(math.inf, 1)
        self._serve()
        return True

    def run(self, seconds=0.0):
        """Until the time has passed and nothing can move."""
        until = self.now + seconds
        while self.step(until):
            assert self.now < until + LONGEST_RUN, "frames never stop moving"
        self.event_queue.jump(max(self.now, until))

    def settle(self):
        """Until nothing can move and no node wants waking."""
        began = self.now
        while self.step():
            assert self.now < began + LONGEST_RUN, "the network never comes to rest"

    def read(self, node):
        message = self.driver.nodes[node].take_message()
        if message is not None:
            self.received[node].append((self.lives[node], message))
        return message

    def footprint(self, node):
        """Roughly the bytes in all of a node's tables, whatever they are called."""
        seen, total, pending = {id(self.tree_cache), id(self.cores[node].frame_counts)}, 0, [self.cores[node]]
        while pending:
            item = pending.pop()
            if isinstance(item, int):
                total += item.bit_length() // 8
            elif id(item) not in seen and not callable(item):
                seen.add(id(item))
                total += len(item) if isinstance(item, bytes | bytearray | memoryview) else 8
                pending += _contents(item)
        return total

    def _submit(self, source, destination, payload, options):
        sending = OutgoingMessage(destination, payload, options, self.outcomes.append, 0, self.now)
        self.driver.nodes[source].submit(sending, self.now)
        self.touched.add(source)
        self._serve()
        return sending

    def _serve(self):
        while self.event_queue.woken:
            self.event_queue.advance(self.now, 1)
        for node in self.touched - self.deaf:
            while node in self.cores and self.cores[node].receiver.inbox.messages:
                self.read(node)
        self.touched &= self.deaf


def _contents(item):
    if isinstance(item, dict):
        return [*item, *item.values()]
    if isinstance(item, list | tuple | set | deque):
        return list(item)
    names = [name for kind in type(item).__mro__ for name in getattr(kind, "__slots__", ())]
    return [getattr(item, name, None) for name in names] + list(getattr(item, "__dict__", {}).values())
