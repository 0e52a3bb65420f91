async def main(node):
    node.log("hello from", node.address)
