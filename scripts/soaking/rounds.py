"""One round: traffic and faults for a while, then a healed, quiet network whose books can be checked."""

import contextlib
import itertools
import random

import trio

from launcher import Cluster, InputError
from soaking.audit import HEADER, TOLERATED, Audit, Fault, Sent, payload

_SENDERS = 24
_NUMBERS = itertools.count()
_FAULTS = ["kill", "freeze", "corrupt", "tap", "cut", "loss", "delay", "rate", "disorder", "reshape"] * 4 + [
    "partition"
]


async def run_round(net: Cluster, seed: str, seconds: float, ease: float = 1) -> Audit:
    """`ease` stretches every pause, and above 1 has senders rest between messages."""
    audit, end = Audit(), trio.current_time() + seconds
    async with trio.open_nursery() as readers:
        for node in net.nodes:
            readers.start_soon(_read, net, audit, node, ease)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(_make_trouble, net, audit, random.Random(f"{seed} faults"), end, ease)
            for sender in range(_SENDERS):
                nursery.start_soon(_send, net, audit, random.Random(f"{seed} sender {sender}"), end, ease)
        await _await_quiet(net)
        readers.cancel_scope.cancel()
    for node in net.nodes:
        with contextlib.suppress(TimeoutError):
            await _read(net, audit, node, ease, timeout=0)
    await net.tap(net.nodes)  # a fresh tap drops the old recording, which would otherwise count as growth
    await net.heal()
    return audit


async def _read(net: Cluster, audit: Audit, node: str, ease: float, timeout: float | None = None) -> None:
    while True:
        try:
            message = await net.receive(node, timeout=timeout)
        except InputError:  # dead for now
            await trio.sleep(0.05 * ease)
        else:
            audit.receive(node, message.source, message.payload)


async def _send(net: Cluster, audit: Audit, rng: random.Random, end: float, ease: float) -> None:
    while trio.current_time() < end:
        (mode,) = rng.choices(list(TOLERATED), [20, 20, 20, 0.3, 20, 10, 10])
        (most,) = rng.choices([100, 5000, 100_000, 2_000_000], [85, 12, 2.7, 0 if mode == "broadcast" else 0.3])
        source, destination = rng.sample(net.nodes, 2)
        number, size = next(_NUMBERS), rng.randint(HEADER, most)
        destinations = [node for node in net.nodes if node != source] if mode == "broadcast" else [destination]
        sent = audit.sent[number] = Sent(mode, source, destinations, size, trio.current_time())
        with contextlib.suppress(InputError):  # the source is down
            if mode == "broadcast":
                report = await net.broadcast(source, payload(number, size))
                sent.confirmed = [node for node in report.hops if node not in report.missed]
            elif (await net.send(source, destination, payload(number, size), mode)).delivered:
                sent.confirmed = destinations
        sent.ended = trio.current_time()
        if ease > 1:
            await trio.sleep(rng.uniform(0, ease))


async def _make_trouble(net: Cluster, audit: Audit, rng: random.Random, end: float, ease: float) -> None:
    while trio.current_time() < end:
        faults = []
        for node in rng.sample(net.nodes, rng.randint(1, 5)):
            verb = rng.choice(_FAULTS)
            breaks = 6 if verb == "partition" else int(verb in ("kill", "freeze", "cut", "loss"))
            faults.append(Fault(verb, node, breaks, trio.current_time()))
            audit.faults.append(faults[-1])
            audit.counts["faults"] += 1
            await _strike(net, verb, node, rng.choice(net.neighbours(node)))
            await trio.sleep(rng.uniform(0, 0.1) * ease)
        await trio.sleep(rng.uniform(0.1, 1.0) * ease)
        await net.heal()
        for fault in faults:
            fault.ended = trio.current_time()
        await trio.sleep(rng.uniform(0, 0.3) * ease)


async def _strike(net: Cluster, verb: str, node: str, neighbour: str) -> None:
    shapes = {"loss": {"loss": 0.3}, "delay": {"delay": "15ms", "jitter": "10ms"}, "rate": {"rate": "5MB/s"}}
    shapes["disorder"] = {"delay": "5ms", "jitter": "5ms", "duplicate": 0.3, "reorder": True}
    if verb in shapes:
        await net.shape(node, neighbour, **shapes[verb])
    elif verb == "reshape":  # every link, again and again, with frames queued and in flight
        for delay, rate, queue in ("10ms", "5MB/s", "100kB"), ("1ms", "20MB/s", None), ("5ms", None, None):
            await net.shape(all=True, delay=delay, jitter="1ms", rate=rate, queue=queue)
            await trio.sleep(0.03)
    elif verb == "cut":
        await net.cut(node, neighbour)
    else:
        await getattr(net, verb)(node)


async def _await_quiet(net: Cluster) -> None:
    before = None
    while before != (now := (await net.status())["frames"]):
        before = now
        await trio.sleep(0.2)
