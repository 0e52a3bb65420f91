import os
from pathlib import Path


async def main(node):
    if node.params["killed"]:
        os.kill(os.getpid(), 9)
    return int(Path(__file__).with_name("number.txt").read_text())
