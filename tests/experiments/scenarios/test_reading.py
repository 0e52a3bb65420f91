import random

import pytest

from ejnode.errors import InputError
from launcher.experiments.results.latencies import Latencies
from launcher.experiments.scenarios.scenario import load_scenario
from launcher.notation import quantities

CLEAN = """alpha = "4+5rho"
trees = "ednist"
seed = 7

[[traffic]]
pattern = "hotspot"
mode = "secure"
size = "1kib"
rate = 300
duration = "500ms"

[[fault]]
at = 1
action = "shape"
links = [["0", "-rho"]]
delay = "20ms"
one_way = true

[[fault]]
action = "kill"
random = 2
"""


def load(tmp_path, data):
    path = tmp_path / "mine.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_scenario(path)


def meaning(scenario):
    steps = [(instant.at, instant.steps, instant.state.describe()) for instant in scenario.timeline]
    return scenario.trees.network.alpha, scenario.trees.name, scenario.blocks, steps


SHOUTED = "\n".join(
    key + equals + value.upper() for key, equals, value in (line.partition("=") for line in CLEAN.split("\n"))
)
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("rho", "ρ").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper-case values": SHOUTED,
    "upper-case everything": CLEAN.upper(),
    "greek": CLEAN.replace("rho", "ρ").replace('"-', '"−'),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_however_it_was_saved_it_means_the_same(tmp_path, variant):
    assert meaning(load(tmp_path, VARIANTS[variant])) == meaning(load(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seed", "sead", "unknown key 'sead': did you mean 'seed'"),
        ("pattern", "patern", "[[traffic]] 1: unknown key 'patern': did you mean 'pattern'"),
        ("random = 2", "random = 2\nworkers = 1", "[[fault]] 2: unknown key 'workers': move it to the top"),
        ("[[traffic]]", "[traffic]", "give tables, each headed [[traffic]]"),
        ('alpha = "4+5rho"', "", "alpha is missing"),
        ('"4+5rho"', "4+5rho", "not valid TOML in 'alpha = 4+5rho'"),
        ('"4+5rho"', "61", "write 4+5rho for 61 nodes, or 61+0rho"),
        ('"4+5rho"', '"61"', "write 4+5rho for 61 nodes, or 61+0rho"),
        ("seed = 7", 'seed = "7"', "seed cannot be '7': give a whole number"),
        ("rate = 300", 'rate = "fast"', "rate cannot be 'fast'"),
        ("rate = 300", "rate = nan", "rate cannot be nan"),
        ("rate = 300", "rate = 300\nwindow = 4", "keep one"),
        ("rate = 300", "window = 0", "window cannot be 0"),
        ('"secure"', '"secret"', "unknown mode 'secret': did you mean 'secure'"),
        ('"secure"', '"secure"\nthreshold = 4', "threshold 4 is impossible: choose from 2 to 3"),
        ('"1kib"', '"65MiB"', "size: the message is over the limit"),
        ('"1kib"', "-1", "size cannot be -1"),
        ('duration = "500ms"', "", "add duration = 5, or count"),
        ('"500ms"', '"500 parsecs"', "duration cannot be '500 parsecs'"),
        ('"hotspot"', '"hotspot"\nsource = "1"', "no fixed source"),
        ("at = 1", "at = -1", "[[fault]] 1: at cannot be -1"),
        ('"-rho"', '"2"', "links: no link joins 0 and 2"),
        ('delay = "20ms"', "loss = 20", "loss cannot be 20"),
        ("random = 2", "random = 61", "random: cannot pick 61 nodes"),
        ("random = 2", 'nodes = "1"', "nodes cannot be '1': give a list"),
        ("random = 2", "", "does not say what it touches"),
        ("random = 2", "random = 2\ndelay = 1", "delay does not apply to kill"),
        ("random = 2", "random = 2\n[expect]\ndelivered = 99", "expect: delivered cannot be 99"),
        ("rate = 300", 'arrivals = "poisson"', "need a mean rate"),
        ("rate = 300", 'rate = 300\narrivals = "bursty"', "choose from even, poisson"),
        ("rate = 300", 'rate = 300\namong = "alive"', "did you mean 'live'"),
        ("rate = 300", "rate = 300\nwarmup = 1", "all of the block's 0.5 s"),
        ("random = 2", "random = 2\nuntil = 5", "add every"),
        ("random = 2", "random = 2\nevery = 0", "a longer every"),
        ("random = 2", "random = 2\nevery = 1\nat = 1", "would never happen"),
        ("random = 2", "random = 2\nevery = 1\nuntil = 99", "[[fault]] 2, at 30 s: random: cannot pick 2"),
        ('delay = "20ms"', "queue = 0", "from 1 byte to 256 MiB"),
        ("seed = 7", "hop_time = 0", "hop_time cannot be 0"),
        ("seed = 7", 'clock = "fake"', "choose from real, virtual"),
        ("seed = 7", 'app = "none.py"', "app: cannot read the program"),
        ("seed = 7", "#" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, old, new, words):
    with pytest.raises(InputError) as caught:
        load(tmp_path, CLEAN.replace(old, new))
    assert str(caught.value).startswith(f"{tmp_path / 'mine.toml'}: ")
    assert words in str(caught.value)


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="save it as UTF-8"):
        load(tmp_path, CLEAN.replace("rho", "ρ").encode("cp1253"))


def test_undoing_a_fault_leaves_those_that_overlap_it(tmp_path):
    faults = [("tap", 0, ""), ("kill", 1, "duration = 2"), ("kill", 2, "duration = 2")]
    text = 'alpha = "1+2rho"\n[[traffic]]\ncount = 1\n'
    text += "".join(f'[[fault]]\naction = "{action}"\nat = {at}\nnodes = [1]\n{rest}\n' for action, at, rest in faults)
    states = [(step.at, len(step.state.killed), len(step.state.tapped)) for step in load(tmp_path, text).timeline]
    assert states == [(0, 0, 1), (1, 1, 0), (2, 1, 0), (3, 1, 0), (4, 0, 1)]


@pytest.mark.parametrize(
    ("read", "written", "value"),
    [
        (quantities.seconds, "20 MS", 0.02),
        (quantities.seconds, "5µs", 5e-6),
        (quantities.seconds, 1e-5, 1e-5),
        (quantities.size, "1.5KiB", 1536),
        (quantities.size, "2 MB", 2_000_000),
        (quantities.share, "7%", 0.07),
        (quantities.byte_rate, "8Mbps", 1_000_000),
        (quantities.byte_rate, "8MB/s", 8_000_000),
        (quantities.byte_rate, 500, 500),
    ],
)
def test_quantities(read, written, value):
    assert read(written, "it") == value


def test_percentiles_from_disk_equal_those_of_a_sorted_list(tmp_path):
    rng, latencies, values = random.Random(3), Latencies(tmp_path / "values"), []
    for _ in range(10):
        values += (more := [int(rng.lognormvariate(8, 2)) for _ in range(1000)])
        latencies.extend(more)
    values.sort()
    described = latencies.describe()
    assert [getattr(described, name) * 1e6 for name in ("min", "p50", "p90", "p99", "max")] == pytest.approx(
        [values[index] for index in (0, 4999, 8999, 9899, 9999)], abs=1e-6
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('delay = "20ms"', "delay = 20", 'read as 20 seconds: write "20ms" or "20s"'),
        ('delay = "20ms"', 'jitter = "5"', 'write "5ms" or "5s"'),
        ('delay = "20ms"', 'rate = "100kb/s"', 'write "100kB/s" for bytes, or "100kbit/s" for bits'),
        ('delay = "20ms"', 'rate = "2 mb"', 'write "2MB/s" for bytes, or "2mbit/s" for bits'),
        ('delay = "20ms"', "queue = 100", "100 bytes, not frames"),
        ("random = 2", "random = 2\n[expect]\nLatency-P99 = 100", 'write "100ms" or "100s"'),
        ("rate = 300", "rate = 300\ntimeout = 500", 'write "500ms" or "500s"'),
        ("seed = 7", "hop_time = 1", 'write "1ms" or "1s"'),
    ],
)
def test_what_was_surely_meant_otherwise_is_read_as_written_with_a_warning(tmp_path, old, new, words):
    (warning,) = load(tmp_path, CLEAN.replace(old, new)).warnings
    assert words in warning


@pytest.mark.parametrize("line", ["delay = 0.02", 'delay = "20s"', 'rate = "100kB/s"', 'rate = "1mbit"', "rate = 9000"])
def test_what_is_clear_gets_no_warning(tmp_path, line):
    assert load(tmp_path, CLEAN.replace('delay = "20ms"', line)).warnings == []
