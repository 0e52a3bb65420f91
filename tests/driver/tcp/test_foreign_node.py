"""A node written from docs/protocol.md alone, among six of ours on 1+2rho. It must import nothing of ejnet's."""

import hmac
import json
import os
import select
import socket

import msgpack
import pytest

SECRET = "a secret that all seven share"
ALPHA = "1+2rho"
OFFSETS = [1, 3, 2, 6, 4, 5]
NAMES = {0: "0", 1: "1", 3: "rho", 2: "-1+rho", 6: "-1", 4: "-rho", 5: "1-rho"}
DEPTH = 2
ROUTE, REPLY = 0, 1
DELIVERED = 0
FIELDS = {
    ROUTE: "kind source tree id chunk hops lag flow mark size payload destination dir steps path threshold token trace",
    REPLY: "kind source tree id chunk status link token proof trace",
}
PROGRAM = """
import json

async def main(node):
    receipt = await node.send({destination!r}, b"by a stranger", mode="single", tree={tree}, trace=True)
    paths = [path.nodes for path in receipt.paths]
    print(json.dumps({{"event": "confirmed", "delivered": receipt.delivered, "paths": paths}}), flush=True)
"""


def link_between(node, neighbour):
    return OFFSETS.index((neighbour - node) % 7)


def digest(role, dialler, answerer, nonces):
    text = f"{role} 1 {ALPHA} ist {dialler} {answerer} {link_between(dialler, answerer)} "
    return hmac.digest(SECRET.encode(), text.encode() + nonces, "sha256")


class Link:
    def __init__(self, connection):
        self.connection = connection
        self.bodies = []
        self._stream = msgpack.Unpacker()

    def fileno(self):
        return self.connection.fileno()

    def write(self, body):
        self.connection.sendall(msgpack.packb(msgpack.packb(body)))

    def fill(self):
        data = self.connection.recv(65536)
        assert data, "the neighbour closed the link"
        self._stream.feed(data)
        self.bodies += map(msgpack.unpackb, self._stream)

    def read(self):
        while not self.bodies:
            self.fill()
        return self.bodies.pop(0)


class ForeignNode:
    """Node 0."""

    def __init__(self, shell):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.links = {}
        self.inbox = []
        self.replies = []
        self._shell = shell

    def close(self):
        self.listener.close()
        for link in self.links.values():
            link.connection.close()

    def dial(self, number, port):
        link = self.links[number] = Link(socket.create_connection(("127.0.0.1", port)))
        answerer, ours = OFFSETS[number], os.urandom(16)
        link.write(["hello", 1, ALPHA, "ist", 0, answerer, number, ours])
        word, theirs = link.read()
        assert (word, len(theirs)) == ("challenge", 16)
        link.write(["proof", digest("dialler", 0, answerer, ours + theirs)])
        assert link.read() == ["proof", digest("answerer", 0, answerer, ours + theirs)]

    def answer(self):
        link = Link(self.listener.accept()[0])
        *claims, dialler, answerer, number, theirs = link.read()
        self.links[(number + 3) % 6] = link
        assert (claims, answerer, number) == (["hello", 1, ALPHA, "ist"], 0, link_between(dialler, 0))
        ours = os.urandom(16)
        link.write(["challenge", ours])
        assert link.read() == ["proof", digest("dialler", dialler, 0, theirs + ours)]
        link.write(["proof", digest("answerer", dialler, 0, theirs + ours)])

    def parents(self, source, tree):
        listing = self._shell.json("trees", ALPHA, "--root", NAMES[source], "--tree", tree)
        numbers = {name: number for number, name in NAMES.items()}
        return {numbers[child]: numbers[parent] for child, parent in listing["trees"][0]["parents"].items()}

    def send(self, number, frame):
        self.links[number].write([[frame[field] for field in FIELDS[frame["kind"]].split()]])

    def originate(self, destination, tree, payload):
        parents, runs, node = self.parents(0, tree), [], destination
        while node != 0:
            number = link_between(parents[node], node)
            if runs and runs[-1][0] == number:
                runs[-1][1] += 1
            else:
                runs.append([number, 1])
            node = parents[node]
        number, steps = runs.pop()
        frame = {"kind": ROUTE, "source": 0, "tree": tree, "id": 1, "chunk": 0, "hops": 0, "lag": 0, "flow": 0}
        frame |= {"mark": 0, "size": len(payload), "payload": payload, "destination": destination, "dir": number}
        self.send(number, frame | {"steps": steps - 1, "path": runs, "threshold": 0, "token": b"", "trace": [0]})

    def serve_packet(self):
        """Handles the next packet, and returns its frames as they came."""
        while not any(link.bodies for link in self.links.values()):
            for link in select.select(self.links.values(), [], [])[0]:
                link.fill()
        number = next(number for number, link in self.links.items() if link.bodies)
        frames = [dict(zip(FIELDS[row[0]].split(), row, strict=True)) for row in self.links[number].read()]
        for frame in frames:
            if frame["kind"] == ROUTE:
                self._route(number, dict(frame))
            elif frame["source"] == 0:
                self.replies.append(frame)
            else:
                self.send(self._parent_link(frame), frame)
        return frames

    def _parent_link(self, frame):
        return link_between(0, self.parents(frame["source"], frame["tree"])[0])

    def _route(self, number, frame):
        assert number == self._parent_link(frame) and frame["hops"] < DEPTH
        frame["hops"] += 1
        if frame["trace"] is not None:
            assert len(frame["trace"]) == frame["hops"]
            frame["trace"] = [*frame["trace"], 0]
        if frame["destination"] == 0:
            self.inbox.append((frame["source"], frame["payload"]))
            self.send(number, frame | {"kind": REPLY, "status": DELIVERED, "link": frame["dir"], "proof": b""})
            return
        if frame["steps"] == 0:
            *frame["path"], (frame["dir"], frame["steps"]) = frame["path"]
        frame["steps"] -= 1
        self.send(frame["dir"], frame)


def next_event(process, kind):
    return next(event for event in map(json.loads, process.stdout) if event["event"] == kind)


def next_message(process):
    event = next_event(process, "message")
    return event["source"], event["payload"]


@pytest.fixture
def foreign(shell):
    node = ForeignNode(shell)
    yield node
    node.close()


def join(shell, foreign, program):
    """Starts each node after those that it dials, so that every port can be 0. That leaves out three links, none
    of them at nodes 0, 3 or 4. Node 3 runs the program."""
    (shell.folder / "key").write_text(SECRET + "\n")
    (shell.folder / "key").chmod(0o600)
    (shell.folder / "program.py").write_text(program)
    ports, processes = {0: foreign.listener.getsockname()[1]}, {}
    for node in range(6, 0, -1):
        dialled = [(node + offset) % 7 for offset in OFFSETS[:3]]
        options = [f"--peer={NAMES[peer]}={ports[peer]}" for peer in dialled if peer in ports]
        options += ["--app", "program.py:main"] if node == 3 else []
        processes[node] = shell.start("node", ALPHA, NAMES[node], "--secret-file", "key", "--json", *options)
        ports[node] = next_event(processes[node], "listening")["port"]
        if 0 in dialled:
            foreign.answer()
        else:
            foreign.dial(link_between(0, node), ports[node])
    return processes


def test_a_foreign_node_forwards_originates_and_consumes(shell, foreign):
    tree = link_between(3, 0) + 1
    assert foreign.parents(3, tree)[4] == 0
    nodes = join(shell, foreign, PROGRAM.format(destination=NAMES[4], tree=tree))

    (route,) = foreign.serve_packet()
    assert (route["source"], route["destination"], route["trace"]) == (3, 4, [3])
    (reply,) = foreign.serve_packet()
    assert (reply["kind"], reply["id"], reply["status"], reply["trace"]) == (REPLY, route["id"], DELIVERED, [3, 0, 4])
    assert next_message(nodes[4]) == ("rho", "by a stranger")
    assert next_event(nodes[3], "confirmed") == {
        "event": "confirmed",
        "delivered": True,
        "paths": [["rho", "0", "-rho"]],
    }

    foreign.originate(6, link_between(0, 4) + 1, b"from a stranger")
    while not foreign.replies:
        foreign.serve_packet()
    assert [(reply["id"], reply["status"], reply["trace"]) for reply in foreign.replies] == [(1, DELIVERED, [0, 4, 6])]
    assert next_message(nodes[6]) == ("0", "from a stranger")

    print("0 to a stranger", file=nodes[4].stdin, flush=True)
    while not foreign.inbox:
        foreign.serve_packet()
    assert foreign.inbox == [(4, b"to a stranger")]
    assert next_event(nodes[4], "receipt")["delivered"] is True
