"""Scenarios in virtual time, played in this process."""

import functools
import json

import msgpack
import tomli_w

from launcher import simulate, write_report
from launcher.experiments.runs.run import run_scenario
from launcher.experiments.scenarios.scenario import load_scenario
from launcher.processes.signals import Stop
from results import checked_summary, events, rows


class Played:
    def __init__(self, folder):
        self.folder, self.summary, self.rows = folder, checked_summary(folder), rows(folder)

    def __getitem__(self, key):
        return self.summary[key]

    def column(self, name, kind=str):
        return [kind(row[name]) if row[name] else None for row in self.rows]

    @property
    def latencies(self):
        return self.column("latency_ms", float)

    @property
    def pairs(self):
        return [(row["source"].lstrip("'"), row["destination"].lstrip("'")) for row in self.rows]

    @property
    def outcomes(self):
        """A letter for each message: d, f or e."""
        return "".join(row["outcome"][0] for row in self.rows)

    def events(self, kind):
        return events(self.folder, kind)

    def links(self):
        return json.loads((self.folder / "links.json").read_text())


def play_in(home, *traffic, fault=(), **top):
    document = {"alpha": "3+4rho", "seed": 1, "clock": "virtual", "traffic": traffic, "fault": fault, **top}
    (home / "s.toml").write_text(tomli_w.dumps(document))
    out = home / f"out{len(list(home.glob('out*')))}"
    run_scenario(load_scenario(home / "s.toml"), out, None, Stop())
    write_report(out)
    return Played(out)


def pair(destination=1, **keys):
    """From node 0 along its link 0, so that `destination` is also the number of hops."""
    pace = {} if {"count", "duration"} & keys.keys() else {"count": 1}
    return {"pattern": "pair", "source": 0, "destination": destination, "mode": "single", **pace, **keys}


def shape(a=0, b=1, **keys):
    return {"action": "shape", "links": [[a, b]], "one_way": True, **keys}


def everywhere(**keys):
    return {"action": "shape", **keys}


def strike(action, *nodes, **keys):
    return {"action": action, "nodes": list(nodes), **keys}


def frame_bytes(size):
    """On the wire, by docs/protocol.md, for one of the first 128 messages of a pair in mode single."""
    return len(
        msgpack.packb(msgpack.packb([[0, 0, 1, 0, 0, 0, 0, 1, 0, size, bytes(size), 1, 0, 0, [], 0, b"", None]]))
    )


def virtually(test):
    """Runs an async test under `simulate`."""

    @functools.wraps(test)
    def run(**arguments):
        simulate(functools.partial(test, **arguments))

    return run
