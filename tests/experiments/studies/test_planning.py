"""Reading a study, and keys that are set from outside."""

import tomllib
from pathlib import Path

import pytest

from ejnode.errors import InputError
from launcher.experiments.scenarios.overrides import spell_override
from launcher.experiments.scenarios.scenario import resolve
from launcher.experiments.studies.axes import make_axis
from launcher.experiments.studies.plan import read_study
from launcher.notation.quantities import read_setting

BASE = """name = "s"
alpha = "2+3rho"
seed = 4
repeat = 2
traffic = [{ count = 5 }, { Count = 6, mode = "single" }]
fault = [{ action = "kill", random = 1 }, { action = "shape", delay = "1ms" }]
[vary]
"""


def read(vary, overrides=None):
    return read_study(tomllib.loads(BASE + vary), Path(), overrides or {})


@pytest.mark.parametrize(
    ("line", "key", "values"),
    [
        ('"fault.1.random" = { from = 0, to = 3 }', "fault.1.random", [0, 1, 2, 3]),
        ("Fault.1.Random = { From = 1, To = 6, Step = 2 }", "fault.1.random", [1, 3, 5]),
        ("fault.2.loss = { from = 0, to = 0.3, step = 0.1 }", "fault.2.loss", [0, 0.1, 0.2, 0.3]),
        ('fault.2.delay = { from = 0, to = "20ms", step = "10ms" }', "fault.2.delay", ["0ms", "10ms", "20ms"]),
        ('hop-time = "2ms"', "hop_time", ["2ms"]),
        ("traffic.2.expect.delivered = [0.5, 1]", "traffic.2.expect.delivered", [0.5, 1]),
    ],
)
def test_values(line, key, values):
    assert read(line).varied == {key: values}


def test_every_combination_has_the_same_seeds():
    runs = read('trees = ["ist", "ednist"]\ntraffic.count = [1, 2]').runs()
    assert [(*run.values.values(), run.seed) for run in runs] == [
        (trees, count, seed) for trees in ("ist", "ednist") for count in (1, 2) for seed in (4, 5)
    ]


def test_a_key_sets_every_block_or_the_one_that_it_names():
    study = read("")
    counts = lambda overrides: [b.count for b in resolve(study.document, Path(), overrides).blocks.values()]  # noqa: E731
    assert (counts({"traffic.count": 9}), counts({"traffic.2.count": 9}), counts({})) == ([9, 9], [5, 9], [5, 6])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tres = [1]", "there is no key 'tres': did you mean 'trees'"),
        ('mode = ["single"]', "did you mean traffic.mode"),
        ("traffic.3.count = [1]", "numbered from 1 to 2"),
        ("traffic.0.count = [1]", "numbered from 1 to 2"),
        ("traffic.1.cuont = [1]", "did you mean 'count'"),
        ("traffic.1 = [1]", "name one of its keys"),
        ("alpha.x = [1]", "has no keys of its own"),
        ("seed = [1, 2]", "use repeat"),
        ("trees = []", "no values"),
        ('trees = ["ist", "ist"]', "a value twice"),
        ('"fault.1.random" = [1]\nfault.1.random = [2]', "given twice"),
        ("fault.1.random = { from = 5, to = 1 }", "range is empty"),
        ("fault.1.random = { from = 1, to = 5, step = 0 }", "range is empty"),
        ("fault.1.random = { from = 1 }", "a range has from, to"),
        ("fault.1.random = { from = 1, to = inf }", "a range takes numbers"),
        ('fault.2.delay = { from = "5ms", to = "1s" }', "in one unit"),
        ("traffic.count = { from = 1, to = 1e12 }", "over the limit of 10,000"),
        ("traffic.count = { from = 1, to = 5000 }\ntraffic.size = [1, 2, 3]", "15,000 points and 30,000 runs"),
        ("fault.1.random = [1, 20]", "with fault.1.random=20: [[fault]] 1: random: cannot pick 20"),
        ('alpha = ["1+2rho", "4+6rho"]\ntraffic.size = ["1 elephant"]', "size cannot be"),
    ],
)
def test_a_mistake_at_any_point_is_named_before_anything_runs(line, words):
    with pytest.raises(InputError) as caught:
        read(line)
    assert words in str(caught.value)


def test_setting_a_varied_key_pins_it():
    study = read('trees = ["ist", "ednist"]\ntraffic.count = [1, 2]', {"trees": "ednist"})
    assert (study.varied, study.document["trees"]) == ({"traffic.count": [1, 2]}, "ednist")


@pytest.mark.parametrize("value", [5, 0.5, True, "4+5rho", "5", "true", "500ms", ["1", "rho"], "a = b", ' "x'])
def test_a_setting_reads_back_as_it_is_spelled(value):
    assert read_setting(spell_override("key", value)) == ("key", value)


@pytest.mark.parametrize(
    ("key", "values", "label", "numbers"),
    [
        ("fault.1.random", [0, 2], "Nodes killed", [0, 2]),
        ("fault.2.delay", ["500us", 0.002], "Link delay (ms)", [0.5, 2]),
        ("fault.2.rate", ["1mbit", "1MB/s"], "Link rate (Mbit/s)", [1, 8]),
        ("fault.2.loss", ["5%", 0.5], "Frames lost on a link (%)", [5, 50]),
        ("traffic.rate", [10], "Offered load (messages/s)", [10]),
        ("trees", ["ist"], "Tree family", None),
    ],
)
def test_an_axis_has_its_unit(key, values, label, numbers):
    axis = make_axis(key, values, read("").document)
    assert (axis.label, axis.numbers) == (label, numbers and pytest.approx(numbers))
