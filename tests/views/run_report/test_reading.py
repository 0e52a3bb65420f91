"""From the result folder to the page's figures."""

import json
import math
import re
import shutil
import tracemalloc

import pytest

from ejnode.errors import InputError
from launcher import write_report
from launcher.experiments.results.files import Addresses
from launcher.experiments.results.summary_file import OUTCOMES, Verdict, read_summary
from launcher.views.run_report.events import MOST_ERRORS, MOST_LOGS
from launcher.views.run_report.link_load import read_load
from launcher.views.run_report.time_series import read_binned_messages
from launcher.views.wording import figures
from launcher.views.wording.expectations import expected

FILES = ["summary.json", "messages.csv", "events.jsonl", "links.json"]


def tally_of(result):
    summary, network = read_summary(result.folder)
    return read_binned_messages(result.folder, summary, Addresses(network))


def refusal(result):
    before = {path: path.read_bytes() for path in result.folder.iterdir() if path.is_file()}
    with pytest.raises(InputError) as caught:
        write_report(result.folder)
    assert {path: path.read_bytes() for path in result.folder.iterdir() if path.is_file()} == before
    return str(caught.value)


def test_each_bin_has_the_counts_and_percentiles_of_its_rows(faulty):
    tally, rows = tally_of(faulty), faulty.rows()
    micro = round(tally.width * 1e6)
    for block, series in enumerate(tally.series, 1):
        bins = [[] for _ in range(tally.bins)]
        for row in rows:
            if row["block"] == str(block):
                bins[min(tally.bins - 1, round(float(row["sent_s"]) * 1e6) // micro)].append(row)
        assert series.counts == [[sum(row["outcome"] == o for row in part) for part in bins] for o in OUTCOMES]
        trips = [sorted(float(row["latency_ms"]) for row in part if row["latency_ms"]) for part in bins]
        for percent in 50, 99:
            exact = [part[math.ceil(len(part) * percent / 100) - 1] for part in trips if part]
            shown = series.percentiles(percent)
            assert [ms is not None for ms in shown] == list(map(bool, trips))
            assert [ms for ms in shown if ms is not None] == pytest.approx(exact, rel=0.01)


def test_memory_does_not_grow_with_the_rows(calm):
    path, summary = calm.folder / "messages.csv", calm.read("summary.json")
    header, rows = path.read_bytes().split(b"\n", 1)
    peaks = []
    for copies in 5, 200:
        path.write_bytes(header + b"\n" + rows * copies)
        counts = {"sent": 100 * copies, "delivered": 100 * copies}
        calm.update("summary.json", **counts, traffic=[summary["traffic"][0] | counts])
        tracemalloc.start()
        tally_of(calm)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 100_000 < path.stat().st_size / 5


def test_a_flood_of_logs_and_errors_is_cut_short_and_says_so(calm):
    calm.add_events({"at": n, "event": "log", "node": "0,0", "text": f"line {n}."} for n in range(5000))
    calm.add_events({"at": 1, "event": "error", "node": None, "text": "x" * 20_000 + "Why"} for _ in range(30))
    page = write_report(calm.folder).read_text(encoding="utf-8")
    assert page.count('class="said"') == MOST_LOGS and "line 0." in page and "line 4999." in page
    assert "of 5,000 lines" in page and "4,000 lines left out" in page
    assert page.count("xWhy</pre>") == MOST_ERRORS and "of 30 tracebacks" in page and len(page) < 600_000


def test_a_sliver_of_an_interval_joins_its_neighbour(calm):
    _, network = read_summary(calm.folder)
    calm.update("links.json", times=[0, 1, 2, 2.001], frames=[[n] * 49 * 12 for n in (0, 5, 9, 10)])
    load = read_load(calm.folder, network)
    assert load.times == [0, 1, 2.001] and [row[0] for row in load.frames] == [5, 5]


def test_the_papers_trees_come_with_their_caveat(calm):
    calm.update("summary.json", trees="paper-ist")
    assert write_report(calm.folder).read_text(encoding="utf-8").count("not pairwise independent") == 1


def test_a_byte_order_mark_and_crlf_change_nothing(faulty):
    clean = write_report(faulty.folder).read_bytes()
    for path in map(faulty.folder.joinpath, FILES):
        path.write_text(path.read_text(encoding="utf-8-sig"), encoding="utf-8-sig", newline="\r\n")
    assert write_report(faulty.folder).read_bytes() == clean


def test_a_missing_folder_is_refused(calm):
    shutil.rmtree(calm.folder)
    with pytest.raises(InputError, match="is not a folder"):
        write_report(calm.folder)


@pytest.mark.parametrize("name", FILES)
def test_a_missing_or_damaged_file_is_named_and_the_old_report_kept(faulty, name):
    path = faulty.folder / name
    whole = path.read_bytes()
    for damaged in whole[: len(whole) // 2].rstrip(), b"\xff\xfe\x00", b"[1]", b"[" * 100_000:
        path.write_bytes(damaged)
        assert f"{name} is damaged" in refusal(faulty)
    path.unlink()
    assert f"has no {name}" in refusal(faulty)


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("summary.json", {"format": 2, "sent": "new"}, "has format 2, and this ejnet reads 1: upgrade"),
        ("summary.json", {"sent": "many"}, "$.sent"),
        ("summary.json", {"duration": math.nan}, "$.duration"),
        ("summary.json", {"failed": 1}, "sent is not delivered + failed + excused"),
        ("summary.json", {"failed": 1, "delivered": 99}, "not the sum over the traffic blocks"),
        ("summary.json", {"alpha": "1+rho"}, "gives 3 node"),
        ("links.json", {"times": [0, 1], "frames": [[0], [1]]}, "588 directed links"),
        ("links.json", {"times": [0, 1], "frames": [[1] * 588, [0] * 588]}, "goes down"),
        ("links.json", {"times": [0, 1], "frames": []}, "one row for each time"),
    ],
)
def test_figures_that_cannot_be_right_are_refused(calm, name, changes, said):
    calm.update(name, **changes)
    assert said in refusal(calm)


@pytest.mark.parametrize(
    ("pattern", "replacement", "said"),
    [
        ("\n.*\n", "\n", "it has 99 delivered"),
        (",delivered,", ",eaten,", "line 2: no block or outcome 'eaten'"),
        ("\n1,", "\n2,", "line 2: no block or outcome '2'"),
        ("sent_s", "when", "no column sent_s"),
    ],
)
def test_rows_that_disagree_with_the_summary_are_refused(calm, pattern, replacement, said):
    path = calm.folder / "messages.csv"
    path.write_text(re.sub(pattern, replacement, path.read_text(encoding="utf-8"), count=1), encoding="utf-8")
    assert said in refusal(calm)


def test_an_event_at_no_node_is_refused(calm):
    (calm.folder / "events.jsonl").write_text(json.dumps({"at": 0, "event": "log", "node": "x", "text": ""}))
    assert "line 1: cannot read address 'x'" in refusal(calm)


@pytest.mark.parametrize(
    ("share", "text"),
    [(1, "100%"), (0, "0%"), (2 / 3, "66.67%"), (0.9999996, "99.99996%"), (4e-7, "0.00004%"), (None, "–")],
)
def test_only_all_is_100_percent_and_only_none_is_0(share, text):
    assert figures.percent(share) == text


def test_a_near_miss_is_not_rounded_into_a_hit():
    beside = [
        Verdict(None, "", "at least 0.9", value, True).shown for value in (0.99999996, 0.899996, 2 / 3, 0.9, 120001)
    ]
    assert beside == ["0.99999996", "0.899996", "0.6667", "0.9", "120,001"]


def test_amounts_keep_three_digits():
    assert list(map(figures.amount, [0, 0.01234, 1.5, 12345.6])) == ["0", "0.0123", "1.50", "12,346"]


@pytest.mark.parametrize(
    ("key", "wanted", "observed", "met", "ending"),
    [
        ("delivered", "at least 1.0", 0.9999996, False, "All of the messages should arrive, but 99.99996% did."),
        ("delivered_at_most", "at most 0.5", 0.07, True, "At most 50% of the messages should arrive, and 7% did."),
        ("delivered", "at least 1e-05", 0, False, "At least 0.001% of the messages should arrive, but 0% did."),
        ("corrupted", "at most 2", 1500, False, "At most 2 of the messages should arrive altered, but 1,500 did."),
        ("plaintexts", "at most 0", None, False, "but there was nothing to measure."),
        ("latency_p99", "at most 20.0 ms", 20.0004, False, "should be at most 20 ms, but it was 20.0004 ms."),
        ("agree", "at least 1.0", 6 / 7, False, "should return one value, but 85.71% did."),
        (
            "returned",
            "at least 0.9",
            1.0,
            True,
            "At least 90% of the live nodes' programs should return, and 100% did.",
        ),
        ("check", "app.py:check", 1, True, "The check app.py:check should pass, and it did."),
        ("of a later release", "under 3", 2, True, "of a later release under 3, got 2"),
    ],
)
def test_an_expectation_reads_as_a_sentence(key, wanted, observed, met, ending):
    assert expected(Verdict(None, key, wanted, observed, met)).endswith(ending)
