async def drain(net, node):
    """Every message that is in the node's inbox now."""
    messages = []
    while True:
        try:
            messages.append(await net.receive(node, timeout=0))
        except TimeoutError:
            return messages


async def payloads(net, node):
    return [message.payload for message in await drain(net, node)]
