"""A stream's segments through a whole network of nodes, in virtual time."""

import contextlib
from random import Random

import pytest
import trio

from ejnode.protocol.send_options import MODES
from ejnode.tasks.nurseries import gather, open_background
from launcher import InputError, open_cluster, simulate
from launcher.tunnel.segments import Kind, Segment, decode
from launcher.tunnel.transmitter import Transmitter
from seeds import seeds

ENDS = "0", "2"


async def exchange(net, mode, written):
    """What each end reads of the other's bytes, and the bytes that both gave their nodes."""
    sizes = []

    def sender(side):
        async def send(payload):
            sizes.append(len(payload))
            with contextlib.suppress(InputError):
                await net.send(ENDS[side], ENDS[1 - side], payload, mode)

        return send

    ends = [Transmitter(1 - side, sender(side)) for side in (0, 1)]

    async def listen(side):
        while True:
            try:
                if segment := decode((await net.receive(ENDS[side])).payload):
                    ends[side].hear(segment)
            except InputError:
                await trio.sleep(0.01)

    async def write(end, data):
        while data:
            room = await end.wait_for_room()
            end.put(Kind.DATA, data[:room])
            data = data[room:]
        end.put(Kind.END)

    async def read(end):
        got = b""
        while (segment := await end.wait_for_segment()).kind is Kind.DATA:
            got += segment.data
            end.take()
        return got

    async with open_background() as nursery:
        for side in 0, 1:
            nursery.start_soon(ends[side].run)
            nursery.start_soon(listen, side)
            nursery.start_soon(write, ends[side], written[side])
        with trio.fail_after(1000):
            return await gather(read, ends[::-1]), sum(sizes)


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("mode", MODES)
def test_random_faults_only_delay_it(mode, seed):
    rng = Random(f"{mode} {seed}")
    written = [rng.randbytes(400_000) for _ in ENDS]

    async def harass(net):
        for _ in range(12):
            await trio.sleep(rng.expovariate(50))
            verb = rng.choice([net.kill, net.freeze, net.corrupt, net.partition, net.revive])
            await verb(rng.choice([*ENDS, *net.neighbours("0")]))
            loss, duplicate = rng.choices([0, 0.05, 0.2], k=2)
            await net.shape(
                all=True, loss=loss, duplicate=duplicate, delay=0.01, jitter=0.01, reorder=rng.random() < 0.5
            )
        await trio.sleep(rng.choice([1, 30]))
        await net.heal()

    async def main():
        async with open_cluster("2+3rho") as net, open_background() as nursery:
            await net.shape(all=True, delay=0.01)
            nursery.start_soon(harass, net)
            assert (await exchange(net, mode, written))[0] == written

    simulate(main, seed=seed)


@pytest.mark.parametrize(
    ("mode", "shape", "seconds", "share"),
    [
        ("single", {"loss": "10%"}, 1, 1.35),
        ("secure", {"loss": "10%"}, 1, 1.35),
        ("single", {"rate": "100kbit"}, 90, 1.05),
        ("single", {"rate": "1mbit", "queue": "64kB"}, 12, 1.5),
        ("greedy", {"delay": "10ms", "jitter": "10ms", "reorder": True}, 2, 1.25),
        ("failover", {"delay": "100ms"}, 4, 1.05),
    ],
)
def test_bad_links_cost_little_more_than_they_must(mode, shape, seconds, share):
    written = [Random(1).randbytes(1_000_000), b""]

    async def main():
        async with open_cluster("2+3rho") as net:
            await net.shape(all=True, **shape)
            got, carried = await exchange(net, mode, written)
            assert got == written and trio.current_time() < seconds and carried < share * 1_000_000

    simulate(main)


def test_failover_finds_the_one_path_that_is_not_frozen():
    written = [bytes(200_000), b"thanks"]

    async def main():
        async with open_cluster("4+5rho") as net:
            paths = (await net.send(*ENDS, "", trace=True)).paths
            await net.receive(ENDS[1])
            await net.freeze([path.nodes[1] for path in sorted(paths, key=lambda path: len(path.nodes))[:5]])
            assert (await exchange(net, "failover", written))[0] == written

    simulate(main)


async def test_messages_that_never_end_do_not_pile_up_and_the_oldest_probe_keeps_its_chance(autojump_clock):
    sent, under_way = [], []

    async def send(payload):
        sent.append(segment := decode(payload))
        under_way.append(segment)
        try:
            await trio.sleep_forever()
        finally:
            under_way.remove(segment)

    def data():
        return [segment.sent for segment in under_way if segment.kind is Kind.DATA]

    end = Transmitter(1, send)
    async with open_background() as nursery:
        nursery.start_soon(end.run)
        end.put(Kind.DATA, b"hello")
        await trio.sleep(60)
        assert len(sent) > 50 and under_way == sent[:2] + sent[-7:] and data() == [0]
        end.hear(Segment(0, Kind.ACK, 0, 60, taken=0, held=0, echo=sent[-1].sent))
        await trio.sleep(0.001)
        assert data() == [60]
        end.hear(Segment(0, Kind.ACK, 0, 60, taken=0, held=1, echo=60))
        await trio.sleep(0.001)
        assert data() == []
