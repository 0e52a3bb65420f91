"""Electing one leader while nodes crash and come back, by single-decree Paxos.

A candidate asks every node to promise to ignore lower ballots, and to say what it has already accepted. With the
promises of a majority it proposes the leader of the highest ballot among those answers, or else itself. A proposal
that a majority accepts is the result. Every node returns the leader once it knows it and nobody has asked for a while.
The nodes in `params["eager"]` stand at once, and the others only if they hear nothing.

`main` is correct. `forgetful` keeps its vote on disk but its promise only in memory.
"""

import trio

PATIENCE = 0.3
QUIET = 1.5


async def main(node):
    return await Voter(node, promises=node.store).run()


async def forgetful(node):
    return await Voter(node, promises={}).run()


def check(results, history):
    """The history has every life of every node, so it shows an election that a crash would hide from the results."""
    leaders = {record["leader"] for record in history if record["kind"] == "elected"}
    assert len(leaders) <= 1, f"{' and '.join(sorted(leaders))} were both elected"


class Voter:
    def __init__(self, node, promises):
        self.node, self.disk, self.promises = node, node.store, promises
        self.majority = len(node.nodes) // 2 + 1
        self.ballot, self.answers, self.votes, self.proposal = None, {}, set(), None

    async def run(self):
        if self.node.address in self.node.params["eager"] and not self.node.life:
            await trio.sleep(self.node.random.uniform(0, PATIENCE / 5))
            self.stand()
        while True:
            wait = QUIET if "leader" in self.disk else self.node.random.uniform(PATIENCE, 2 * PATIENCE)
            with trio.move_on_after(wait) as silence:
                message = await anext(self.node)
                kind, *fields = message.value
                getattr(self, f"on_{kind}")(message.source, *fields)
            if silence.cancelled_caught:
                if "leader" in self.disk:
                    return self.disk["leader"]
                self.stand()

    def tell_all(self, *message):
        for address in self.node.nodes:
            self.node.post(address, message, mode="failover")

    def stand(self):
        self.disk["round"] = max(self.disk.get("round", 0), self.promised[0]) + 1
        self.ballot, self.answers, self.votes = [self.disk["round"], self.node.address], {}, set()
        self.tell_all("ask", self.ballot)

    @property
    def promised(self):
        return max(self.promises.get("promise", [0, ""]), self.disk.get("vote", [[0, ""]])[0])

    def on_ask(self, candidate, ballot):
        if ballot > self.promised:
            self.node.record("promised", ballot=ballot)
            self.promises["promise"] = ballot
            self.node.post(candidate, ["promise", ballot, self.disk.get("vote")], mode="failover")

    def on_promise(self, voter, ballot, vote):
        if ballot == self.ballot and len(self.answers) < self.majority:
            self.answers[voter] = vote
            if len(self.answers) == self.majority:
                _, self.proposal = max(filter(None, self.answers.values()), default=[None, self.node.address])
                self.tell_all("propose", ballot, self.proposal)

    def on_propose(self, candidate, ballot, leader):
        if ballot >= self.promised:
            self.disk["vote"] = [ballot, leader]
            self.node.post(candidate, ["accept", ballot], mode="failover")

    def on_accept(self, voter, ballot):
        if ballot == self.ballot:
            self.votes.add(voter)
            if len(self.votes) == self.majority:
                self.disk["leader"] = self.proposal
                self.node.record("elected", ballot=ballot, leader=self.proposal)
                self.tell_all("elected", self.proposal)

    def on_elected(self, candidate, leader):
        self.disk.setdefault("leader", leader)
