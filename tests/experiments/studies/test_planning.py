"""Reading a study, and keys that are set from outside."""

import tomllib
from pathlib import Path

import pytest

from ejnode.errors import InputError
from launcher.experiments.scenarios.overrides import spell_override
from launcher.experiments.scenarios.scenario import resolve
from launcher.experiments.scenarios.variation import read_cases, read_vary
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


CASES = """
[[case]]
name = "small"
alpha = "1+2rho"
traffic.2.count = 1
[[case]]
name = "slow"
"fault.2.delay" = "9ms"
"""


def test_cases_are_one_more_axis_and_one_can_be_chosen():
    study = read('trees = ["ist", "ednist"]' + CASES)
    assert study.varied == {"trees": ["ist", "ednist"], "case": ["small", "slow"]}
    first = next(study.runs())
    assert study.overrides(first) == {"alpha": "1+2rho", "traffic.2.count": 1, "trees": "ist", "seed": 4}
    assert first.description == "trees=ist, case=small, seed 4"
    assert read_study(study.as_document(), Path(), {}).fingerprints == study.fingerprints
    assert read('trees = ["ist", "ednist"]' + CASES, {"case": "slow"}).fingerprints == study.fingerprints[1::2]
    assert resolve(tomllib.loads(BASE + CASES), Path(), {"case": "small"}).trees.network.size == 7
    with pytest.raises(InputError, match="add --set case=small"):
        resolve(tomllib.loads(BASE + CASES), Path(), {"seed": 1})


@pytest.mark.parametrize(
    ("text", "overrides", "words"),
    [
        ("traffic.count = [1, 2]", {"traffic.1.count": 7}, "[vary] traffic.count would replace the setting of"),
        ("traffic.1.count = [1]\ntraffic.count = [2]", {}, "[vary] traffic.count would replace traffic.1.count"),
        ("traffic.count = [1, 2]" + CASES, {}, "would replace traffic.2.count in a [[case]]"),
        (CASES, {"alpha": "3+4rho"}, "alpha in a [[case]] would replace the setting"),
        (CASES, {"case": "smal"}, "did you mean 'small'"),
        (CASES + "seed = 3", {}, "seed cannot be varied"),
        (CASES + "tres = 3", {}, "with case=slow: cannot set 'tres'"),
        (CASES + '[[case]]\nname = "slow"', {}, "[[case]] 3: an earlier case has the name"),
        ('[[case]]\nalpha = "3"', {}, "it needs a name"),
        ("fault.2.loss = { from = 0, to = 0.5 }", {}, "a step of 1 ends at 0, and misses 0.5"),
        ("fault.1.random = { start = 0, stop = 5 }", {}, "a range has from, to"),
        ('fault.1.random = "0-5"', {}, "write a range like { from"),
        ('fault.2.delay = "5ms..20ms"', {}, "write a range like { from"),
        ('params.x = [1, "1"]', {}, "a value twice"),
        ("", {"seeds": 10}, "did you mean 'repeat'"),
        ("", {"seed": [1, 2]}, "their number as repeat"),
        ("", {"fault.1.random": [1, 2]}, "list them under [vary], like fault.1.random"),
        ("", {"time_limit": 0}, "time_limit cannot be 0"),
        ("", {"inputs": ["x"]}, "inputs are the data files of a program"),
        ('[chart]\nx = "nods"', {}, "[chart]: there is nothing named 'nods' to chart: did you mean 'nodes'"),
        ('[chart]\nmetrics = ["delivery"]', {}, "nothing named 'delivery'"),
        ("[chart]\nlabels.trees = 3", {}, "give text in quotes"),
    ],
)
def test_nothing_that_was_typed_is_silently_dropped(text, overrides, words):
    with pytest.raises(InputError) as caught:
        read(text, overrides)
    assert words in str(caught.value)


def test_what_can_be_read_but_was_probably_not_meant_is_warned_of():
    assert "ends at 5, and misses 6" in read("fault.1.random = { from = 1, to = 6, step = 2 }").warnings[0]
    assert "every fault: 1 (kill), 2 (shape)" in read("fault.random = [0, 2]").warnings[0]
    assert "every fault" in read("", {"fault.random": 2}).warnings[0]
    assert read('fault.1.random = [0, 2]\nalpha = "5-2rho"\ntraffic.pattern = "Neighbor"').warnings == []
    single = {"alpha": "1+2rho", "traffic": [{"count": 1}], "time_limit": 5}
    assert "applies only to a study" in resolve(single, Path(), {}).warnings[0]


def test_a_wider_setting_pins_a_narrower_key_and_a_narrower_key_refines_a_wider():
    assert read("traffic.1.count = [1, 2]", {"traffic.count": 7}).varied == {}
    assert read("traffic.count = [1, 2]\ntraffic.2.count = [3]").size == 4


def test_the_chart_table():
    chart = read('trees = ["ist"]\n[chart]\nx = "Trees"\nmetrics = "Hops-Mean"\nlabels.trees.ist = "Ours"').chart
    assert (chart.x, chart.metrics, chart.labels) == ("trees", ["hops_mean"], {"trees.ist": "Ours"})
    assert read('trees = ["ist"]\n[chart]\nx = "trees"', {"trees": "ednist"}).chart.x is None


def test_the_edges_of_a_range_and_of_keys_that_overlap():
    assert read("traffic.count = { from = 7, to = 7 }").varied == {"traffic.count": [7]}
    assert read("traffic.count = { from = 1e5, to = 3e5, step = 1e5 }").size == 6
    for text, words in [
        ("traffic.count = { from = 0, to = 10000 }", "over the limit of 10,000"),
        ('traffic.1.count = [1]\n[[case]]\nname = "a"\ntraffic.count = 1', "would replace traffic.count in a"),
    ]:
        with pytest.raises(InputError, match=words):
            read(text)
    one_block = tomllib.loads(BASE + "traffic.count = [1, 2]") | {"traffic": [{}]}
    assert read_study(one_block, Path(), {"traffic.1.count": 7}).varied == {}


def test_a_parameter_may_be_a_table_or_be_named_like_the_end_of_a_range():
    assert read_cases([{"name": "a", "params": {"sizes": {"x": 1}}}]) == {"a": {"params.sizes": {"x": 1}}}
    assert read_vary({"params": {"start": [0], "stop": [5]}}) == {"params.start": [0], "params.stop": [5]}
