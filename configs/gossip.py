"""Push gossip: in each round, every node that knows the rumour tells it to `fanout` others, chosen at random."""

import trio

ROUND = 0.05
ROUNDS = 16


async def main(node):
    """Returns the round in which the node first heard the rumour, or None."""
    heard = 0 if node.address == "0" else await listen(node)
    if heard is not None:
        others = [address for address in node.nodes if address != node.address]
        for now in range(heard + 1, ROUNDS + 1):
            await trio.sleep(ROUND)
            for other in node.random.sample(others, node.params["fanout"]):
                node.post(other, {"round": now}, mode="single")
    return heard


async def listen(node):
    with trio.move_on_after(2 * ROUND * ROUNDS):
        return (await anext(node)).value["round"]
    return None


def check(results):
    rounds = [heard for heard in results.values() if heard is not None]
    return {"rounds": max(rounds), "informed": len(rounds) / len(results)}
