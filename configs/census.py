"""Node 0 calls the roll, and every node that hears it answers in secret."""


async def main(node):
    if node.address == "0":
        await count(node)
    else:
        async for call in node:
            if call.broadcast:  # two nodes that answered answers would never stop
                await node.send(call.source, "here", mode="secure")


async def count(node):
    reached = await node.broadcast("who is there?")
    present = set()
    async for answer in node:
        present.add(answer.source)
        if len(present) == reached:
            break
    node.log(f"{len(present)} nodes answered")
