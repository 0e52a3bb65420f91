from ejnode import Path
from launcher.experiments.results.summary_file import Verdict
from launcher.views.wording.outcomes import spell_path


def test_of_a_loop_only_the_ends_are_printed():
    line = spell_path(Path(0, "blocked", ["0", "1"] * 50, "too many hops", None))
    ends = " > ".join(["0", "1"] * 4)
    assert line == f"routed  refused  {ends} > ... 84 more ... > {ends} (too many hops)"


def test_a_copy_is_called_blocked_only_if_its_way_was():
    assert spell_path(Path(2, "blocked", ["0"], "blocked", "1")) == "tree 2  blocked  0 (cannot reach 1)"
    assert spell_path(Path(2, "blocked", ["0", "1"], "altered", None)) == "tree 2  refused  0 > 1 (altered)"


def test_a_bound_is_said_once():
    assert Verdict(None, "delivered_at_most", "at most 0.5", 1, False).sentence == "delivered at most 0.5, got 1"
