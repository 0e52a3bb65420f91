"""Whatever is in a scenario file, loading it gives a scenario or one short complaint."""

import random

import pytest

from ejnode.errors import InputError
from launcher.experiments.scenarios.scenario import load_scenario
from launcher.experiments.scenarios.toml_file import ExpectKeys, FaultKeys, TopKeys, TrafficKeys
from seeds import seeds

GOOD = """\
alpha = "2+3rho"
seed = 7
[[traffic]]
pattern = "pair"
mode = "secure"
size = 64
rate = 300
duration = 5
[[traffic]]
pattern = "uniform"
count = 10
[[fault]]
at = 1
action = "kill"
random = 2
duration = 2
[[fault]]
action = "shape"
links = [["0", "1"]]
delay = "1ms"
[expect]
delivered = 1.0
"""
TABLES = {"": TopKeys, "[[traffic]]": TrafficKeys, "[[fault]]": FaultKeys, "[expect]": ExpectKeys}
WORDS = """0 1 rho 0,0 1+2rho 1+2rho,1+2rho 999999+1000000rho ednist paper-ist all-pairs broadcast hotspot neighbour
single cut heal revive partition tap 500ms 1e999 1e-999 64MiB 65MiB 10% 1mbit \\u0000 \\n ρ² ٣ . .. : ~"""
VALUES = [
    *["0", "1", "2", "7", "-1", "0.5", "-0.0", "1e308", "5e-324", "nan", "inf", "-inf", "true", "False", '""'],
    *[str(2**63), str(-(2**64)), "9" * 400, "1979-05-27T07:32:00Z", "07:32:00"],
    *["[]", "[[]]", "[0, 0]", '["1", "rho"]', '[["0", "0"]]', '[["0", "2"]]', "[[0, 1]]", "[{}]", "{}"],
    *["{delivered = 2}", "{a = {b = 1}}", *(f'"{word}"' for word in WORDS.split())],
]


def places():
    """Each key, with the line in front of which it can go."""
    lines = GOOD.splitlines()
    heads = [(0, ""), *((at + 1, line) for at, line in enumerate(lines) if line in TABLES)]
    return [(at, key) for at, head in heads for key in TABLES[head].__struct_fields__]


def with_values(*settings):
    lines = GOOD.splitlines()
    for (at, key), value in sorted(settings, reverse=True):
        end = next((n for n in range(at, len(lines)) if lines[n].startswith("[")), len(lines))
        lines[at:end] = [f"{key} = {value}", *(line for line in lines[at:end] if not line.startswith(f"{key} ="))]
    return "\n".join(lines)


@pytest.fixture
def loads(tmp_path):
    """Whether the content is a scenario."""

    def loads(content):
        path = tmp_path / "scenario.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            load_scenario(path)
        except InputError as error:
            complaint = str(error).replace(str(tmp_path), "")
            assert complaint.startswith("/scenario.toml: ") and len(complaint) < 1000, complaint[:300]
            return False
        return True

    return loads


@pytest.mark.parametrize("seed", seeds(2))
def test_any_value_under_any_key(loads, seed):
    rng, everywhere = random.Random(seed), places()
    texts = [
        with_values(*((place, rng.choice(VALUES)) for place in rng.sample(everywhere, rng.choice([1, 1, 2]))))
        for _ in range(400)
    ]
    assert set(map(loads, texts)) == {True, False}


@pytest.mark.parametrize("seed", seeds(1))
def test_mangled_bytes(loads, seed):
    rng, verdicts = random.Random(seed), set()
    for _ in range(300):
        data = bytearray(GOOD.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-32"])))
        at, other = rng.randrange(len(data)), rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 20, 9999])] = rng.choice([b"", rng.randbytes(1), data[other : other + 30]])
        verdicts.add(loads(bytes(data)))
    assert verdicts == {True, False}


def test_a_number_too_long_to_print(loads):
    assert not any(loads(with_values((place, "0x" + "f" * 5000))) for place in places())


def test_a_program_in_the_home_of_nobody(loads):
    assert not loads(with_values(((0, "app"), '"~nobody-of-this-name/app.py"')))


MONSTERS = {
    "over the limit": GOOD + "#" * 2**20,
    "nested lists": "alpha = " + "[" * 100_000,
    "nested tables": "alpha = " + "{a = " * 100_000,
    "nested keys": "alpha" + ".a" * 2000 + " = 1",
    "a long key": "a" * 500_000 + " = 1",
    "a long number": "seed = " + "9" * 500_000,
    "a long address": with_values(((0, "alpha"), '"' + "(" * 500_000 + '"')),
    "too many faults": GOOD + '[[fault]]\naction = "heal"\n' * 2000,
}
SLOW_IF_QUADRATIC = {
    "a long amount": with_values(((0, "duration"), '"' + "1" * 500_000 + ' a b"')),
    "a long dotted heading": "[a" + ".a" * 500_000 + "]",
}


@pytest.mark.timeout(10)
@pytest.mark.parametrize("name", MONSTERS | SLOW_IF_QUADRATIC)
def test_monsters_are_refused(loads, name):
    assert not loads((MONSTERS | SLOW_IF_QUADRATIC)[name])
