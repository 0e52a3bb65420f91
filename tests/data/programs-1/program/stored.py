async def main(node):
    node.post(node.neighbours[0], {"from": node.address, "n": node.params["n"]})
    node.store["heard"] = (await anext(node)).value
    node.log("heard", node.store["heard"]["from"])
    return node.store["heard"]["n"]


def check(results):
    return {"total": sum(results.values())}
