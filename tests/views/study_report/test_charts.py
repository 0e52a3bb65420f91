"""Charts and tables, from study folders with made-up figures."""

import csv
import itertools

import pytest

from launcher import write_report
from launcher.experiments.studies.axes import make_axis, spell_value
from launcher.experiments.studies.chart_options import ChartOptions
from launcher.experiments.studies.summary_file import StudySummary, read_study_summary, write_study_summary
from launcher.views.pictures.figure_style import house_style
from launcher.views.study_report.charts import draw_chart
from launcher.views.study_report.curves import read_charts
from launcher.views.study_report.panels import arrange
from launcher.views.study_report.tables import leading_chart, tabulate


@pytest.fixture
def study(tmp_path):
    """`figures` gives each metric's mean, or its mean and margin, from a block's name and a point's values."""

    def make(vary, figures, blocks=("single",), **chart):
        with (tmp_path / "points.csv").open("w", newline="") as file:
            rows = csv.writer(file)
            rows.writerow([*vary, "block", "metric", "runs", "mean", "low", "high"])
            for values, block in itertools.product(itertools.product(*vary.values()), blocks):
                for metric, figure in figures(block, *values).items():
                    mean, margin = figure if isinstance(figure, tuple) else (figure, 0)
                    rows.writerow([*map(spell_value, values), block, metric, 10, mean, mean - margin, mean + margin])
        axes = [make_axis(key, values, {"fault": [{"action": "kill"}]}) for key, values in vary.items()]
        summary = StudySummary(
            ejnet="", fingerprint="", name="s", description="", seed=1, repeat=10, runs=10, clocks=["virtual"],
            axes=axes, status="passed", chart=ChartOptions(**chart),
        )  # fmt: skip
        write_study_summary(tmp_path, summary)
        return read_charts(tmp_path, summary)

    return make


def drawn(chart):
    with house_style():
        figure = draw_chart(chart)
        figure.draw_without_rendering()
    return figure


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def ratios(block, dead):
    ratio = 1 if block == "redundant" or not dead else (0.99, 0.05)
    return {"share_delivered": 1, "delivery_ratio": ratio, "connected_ratio": 1 - dead / 1000, "eligible": 50}


def test_the_delivery_ratio_leads_with_its_ceiling_and_says_how_many_messages_met_no_loss(study, tmp_path):
    first, constant = study({"fault.1.random": [0, 5]}, ratios, ("single", "redundant"))
    assert leading_chart(tmp_path, read_study_summary(tmp_path)) == ([], first)
    header, rows, notes = tabulate(first)
    assert header == ["fault.1.random", "single", "redundant", "ceiling"]
    assert rows == [["0", "100% of 500", "100% of 500", "100%"], ["5", "99.00% ± 5.00", "100% of 500", "99.50%"]]
    assert "not that none is possible" in notes[1] and not constant.varies
    figure = drawn(first)
    assert legend(figure) == ["single", "redundant", "ceiling (ends connected)"]
    heights = [list(line.get_ydata())[:2] for line in figure.axes[0].lines]
    assert [100, 99.5] in heights and [94, 100] in heights and max(map(max, heights)) == 100


def test_a_metric_that_never_varies_takes_one_line(study, tmp_path):
    study({"traffic.rate": [1, 2]}, lambda _, rate: {"delivery_ratio": 1, "eligible": 7, "nodes": 7, "hops_mean": rate})
    lines, chart = leading_chart(tmp_path, read_study_summary(tmp_path))
    assert lines == ["delivery_ratio is 100% in every run: no loss was seen in 140 messages."]
    assert chart.metric == "hops_mean"
    assert "Delivery ratio is 100% in every run" in write_report(tmp_path).read_text()
    assert sorted(path.name for path in tmp_path.glob("charts/[a-z]*")) == ["hops_mean.pdf", "hops_mean.svg"]


def test_only_what_has_changed_is_drawn_again(study, tmp_path):
    def stamps(**chart):
        study({"traffic.rate": [1, 2]}, lambda _, rate: {"hops_mean": rate, "hops_max": rate}, **chart)
        files = write_report(tmp_path), *tmp_path.glob("charts/*.svg")
        return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}

    first = stamps()
    assert stamps() == first
    second = stamps(labels={"hops_max": "Longest"})
    assert [name for name in sorted(first) if second[name] != first[name]] == ["hops_max.svg", "report.html"]
    (tmp_path / "charts/hops_mean.svg").write_text("damaged")
    assert stamps(metrics=["hops_mean"]).keys() == {"report.html", "hops_mean.svg"}
    assert "<svg" in (tmp_path / "charts/hops_mean.svg").read_text()


def test_a_log_scale_is_not_flooded_and_saturated_points_are_marked(study):
    def figures(_, rate):
        return {"one_way_mean_ms": (rate**2, 3 * rate**2), "saturated": int(rate > 50)}

    (chart,) = study({"traffic.rate": [1, 10, 100]}, figures)
    (axes,) = (figure := drawn(chart)).axes
    assert axes.get_yscale() == "log" and 0.1 < axes.get_ylim()[0] < 1 and not axes.collections
    assert [line.get_markevery() for line in axes.lines if line.get_markerfacecolor() == "#0072b2"][:1] == [[2]]
    assert legend(figure) == ["filled: past saturation"]
    assert [row[1].endswith("*") for row in tabulate(chart)[1]] == [False, False, True]


def test_x_may_be_a_later_key_or_a_metric_and_labels_are_the_users(study):
    def figures(_, trees, alpha):
        return {"nodes": {"2+3rho": 19, "1+2rho": 7}[alpha], "hops_mean": len(trees)}

    vary, labels = {"trees": ["ist", "ednist"], "alpha": ["2+3rho", "1+2rho"]}, {"trees.ist": "Ours", "nodes": "N"}
    (chart,) = study(vary, figures, x="nodes", labels=labels | {"hops_mean": "Length"})
    assert (chart.x_label, chart.label, chart.along) == ("N", "Length", "alpha")
    lines = {curve.label: [(point.x, point.mean) for point in curve.points] for curve in chart.curves}
    assert lines == {"Ours": [(7, 3), (19, 3)], "ednist": [(7, 6), (19, 6)]}
    (chart,) = study(vary, figures, x="alpha", labels={"alpha": "Generator"})
    assert (chart.x_label, chart.ticks) == ("Generator", ["2+3ρ", "1+2ρ"])


def test_short_times_get_a_unit_that_suits_them(study):
    (chart,) = study({"hop_time": ["10ns", "50ns"]}, lambda _, hop: {"one_way_mean_ms": int(hop[:2]) * 1e-6})
    (axes,) = drawn(chart).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time for a hop (ns)", "Mean one-way latency (ns)")
    assert axes.lines[0].get_xydata().ravel() == pytest.approx([10, 10, 50, 50])


CROWDED = {
    "ten alphas": {"alpha": [f"{k}+{k + 1}rho" for k in range(1, 11)]},
    "sixty names": {"params.name": [f"name {n}" for n in range(60)]},
    "large numbers": {"traffic.size": [10**7, 2 * 10**7, 6 * 10**7], "params.b": list(range(9))},
    "four keys": {
        "fault.1.random": [0, 4],
        "fault.delay": ["1ms", "500us"],
        "traffic.size": [64, "1kB"],
        "params.retry": [True, False],
    },
}


@pytest.mark.parametrize("case", CROWDED)
def test_every_line_has_its_own_words_and_no_two_labels_overlap(study, case):
    counter = itertools.count(1)
    (chart,) = study(CROWDED[case], lambda *_: {"hops_mean": next(counter)}, ("single", "failover"))
    panels, figure = arrange(chart.curves), drawn(chart)
    assert len({(panel.title, entry) for panel in panels for entry in panel.curves}) == len(chart.curves)
    assert legend(figure) == list(panels[0].curves) and "fault." not in str(legend(figure))
    texts = [*figure.legends[0].get_texts(), *figure.texts]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label]
        texts += [tick.label1 for axis in (axes.xaxis, axes.yaxis) for tick in axis._update_ticks()]
    upright = [t for t in texts if t.get_text() and t.get_visible() and t.get_rotation() % 90 == 0]
    for a, b in itertools.combinations(upright, 2):
        assert not a.get_window_extent().overlaps(b.get_window_extent()), (a, b)


def test_a_checks_own_metric_is_not_taken_for_ours(study):
    (chart,) = study({"params.n": [1, 2]}, lambda _, n: {"coverage": (-n, 5), "nodes": 7}, ("programs",))
    assert (chart.label, tabulate(chart)[1][0], chart.points[0].low) == (
        "coverage", ["1", "-1.00 ± 5.00"], -6,
    )  # fmt: skip


def test_round_trips_say_how_many_were_confirmed(study):
    (chart,) = study({"traffic.rate": [1, 2]}, lambda _, n: {"latency_p99_ms": n, "delivered": 8, "confirmed": 8 / n})
    assert [row[1] for row in tabulate(chart)[1]] == ["1.00 (100% confirmed)", "2.00 (50.00% confirmed)"]
    assert "as few as 50.00% of those delivered" in drawn(chart).texts[0].get_text()
