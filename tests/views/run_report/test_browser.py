"""The page in headless Chromium, checked against the files that it was made from."""

import itertools
from collections import Counter

import pytest

from chromium import colour_at, spot
from ejnode.maths.network import Network
from launcher.views.wording.figures import pretty

OUTCOMES = ["delivered", "failed", "excused"]
MARKUP = "</script><img src=x onerror=alert(1)><!-- {{ 7 * 7 }} &amp; \"'"


def table(page, selector):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return {row[0]: row[1:] for row in page.locator(f"{selector} tr").evaluate_all(cells)}


def find(page, address):
    page.fill("#address", address)
    page.press("#address", "Enter")


def slide(page, time):
    page.locator("#time").fill(str(time))


def test_the_headline_and_the_table_give_the_summarys_counts(view, faulty):
    page, summary = view(faulty), faulty.read("summary.json")
    blocks = table(page, "#modes")
    assert summary["failed"] and summary["excused"]
    for key in "sent", *OUTCOMES, "duplicates", "corrupted":
        assert page.inner_text(f"#{key}") == f"{summary[key]:,}"
        assert blocks[key.capitalize()] == [f"{block[key]:,}" for block in summary["traffic"]]
    for index, block in enumerate(summary["traffic"]):
        assert float(blocks["Share delivered"][index][:-1]) / 100 == pytest.approx(block["share_delivered"], abs=1e-4)
    assert float(blocks["Median"][0]) == pytest.approx(summary["traffic"][0]["latency_ms"]["p50"], rel=0.005)
    assert table(page, "#taps")["−1"][0] == f"{summary['taps'][0]['frames']:,}"


def test_the_slider_shows_the_faults_of_its_time(view, faulty):
    page = view(faulty)
    at = spot(page, "3+4rho", "-rho", -0.24j)
    for button, killed in ("kill at", True), ("undo kill at", False):
        page.locator(f"#ticks [title^='{button}']").last.dispatch_event("click")
        assert ("2 killed" in page.inner_text("#in-force")) == killed
        assert (colour_at(page, "#map", at) == "#1b1f24") == killed
    slide(page, 0)
    assert page.locator("#in-force li").all_inner_texts() == ["1 killed", "1 tapped"]
    page.press("#time", "End")
    assert page.locator("#in-force li").all_inner_texts() == ["1 killed", "1 tapped", "1 link shaped"]


def test_the_page_opens_on_the_worst_moment(view, faulty):
    assert view(faulty).locator("#in-force li").all_inner_texts() == ["2 killed", "1 tapped", "1 link cut"]


def test_a_click_on_a_node_gives_its_messages_and_its_links(view, faulty):
    page, network, address = view(faulty), Network("3+4rho"), "3-rho"
    page.select_option("#span", "run")
    page.click("#map", position=spot(page, "3+4rho", address))
    assert page.inner_text("#inspector h3") == "Node 3−ρ up"
    sides = [Counter(r["outcome"] for r in faulty.rows() if r[end] == address) for end in ("source", "destination")]
    for outcome in OUTCOMES:
        assert table(page, "#node-messages")[outcome] == [str(side[outcome]) for side in sides]
    first, *_, last = faulty.read("links.json")["frames"]
    links, node = table(page, "#node-links"), network.node(address)
    shown = {name.split()[0]: counts for name, counts in links.items()}
    for other in network.neighbours(node):
        both_ways = [a * 6 + network.link(a, b) for a, b in ((node, other), (other, node))]
        assert shown[pretty(network.address(other))] == [f"{last[i] - first[i]:,}" for i in both_ways]
    assert sum("wraps" in name for name in links) == 2


def test_the_charts_show_failures_and_mark_the_faults(view, faulty):
    page = view(faulty)
    for chart in "#delivery-chart", "#latency-chart":
        assert page.locator(f"{chart} g.event").count() == page.locator("#faults tbody tr").count() == 7
        assert "kill" in page.text_content(chart)
    width = float(page.inner_text("#delivery .bin").split()[0])
    failures = [row for row in faulty.rows() if row["outcome"] == "failed"]
    bins = {(row["block"], int(float(row["sent_s"]) / width + 1e-9)) for row in failures}
    assert page.locator("#delivery-chart rect.failed").count() == len(bins) > 0
    before = page.inner_html("#latency-chart")
    page.select_option("#percentile", "p99")
    assert page.inner_html("#latency-chart") != before
    page.click("#delivery-chart svg", position={"x": 5, "y": 60})
    assert float(page.input_value("#time")) == 0


def test_zoom_shading_and_play_change_the_map(view, faulty):
    page = view(faulty)

    def picture():
        return page.locator("#map").evaluate("canvas => canvas.toDataURL()")

    whole = picture()
    page.click("#zoom-in")
    assert picture() != whole
    page.click("#zoom-fit")
    assert picture() == whole
    page.select_option("#shade", "sentTo")
    assert picture() != whole
    page.clock.install()
    page.click("#play")
    page.clock.fast_forward(11_000)
    page.get_by_role("button", name="Play").wait_for()
    assert float(page.input_value("#time")) == pytest.approx(float(page.get_attribute("#time", "max")))


def test_two_dimensions_with_no_faults(view, calm):
    page = view(calm)
    assert page.inner_text("#share") == "100%" and "✓ met" in page.inner_text("#expectations")
    assert page.locator("#alarm, #faults, #logs, #errors").count() == 0
    find(page, "(1, −ρ)")
    assert page.inner_text("#inspector h3") == "Node 1, −ρ up" and len(table(page, "#node-links tbody")) == 12
    for address in "5-3rho^2,-ρ⁴", "+123456789,2*r+1", "rho-rho,-7":
        find(page, address)
        network = Network("1+2rho,1+2rho")
        assert page.inner_text("#inspector h3") == f"Node {pretty(network.address(network.node(address)))} up"
    for address in "nowhere", "1", "1,", "1,2rr", "1,--2":
        find(page, address)
        assert "No such node" in page.locator("#address").evaluate("box => box.validationMessage")


def test_a_program_with_no_traffic_shows_its_logs_and_its_error(view, program_only):
    page = view(program_only)
    assert page.inner_text("#errors").count("Traceback") == 1
    assert "FAILED" in page.inner_text("#alarm") and page.locator("#delivery, #modes").count() == 0
    assert "Node ρ" in page.inner_text("#errors") and "RuntimeError: <i>broken</i>" in page.inner_text("#errors")
    page.fill("#log-filter", "from rho")
    assert page.locator("#logs .said:visible").all_inner_texts() == ["<b>hello</b> from rho"]
    page.click("#logs button:visible")
    assert "It logged 1 line." in page.inner_text("#inspector")


@pytest.mark.parametrize("status", ["interrupted", "failed", "error"])
def test_a_run_that_did_not_pass_says_so_wherever_one_scrolls(view, calm, status):
    calm.update("summary.json", status=status, interrupted=status == "interrupted")
    page = view(calm)
    page.locator("#modes").scroll_into_view_if_needed()
    assert page.evaluate("scrollY") > 500 and page.locator("#alarm").bounding_box()["y"] == 0
    assert status in page.inner_text("#alarm").lower() and status in page.title()


def test_a_run_stopped_before_its_first_message(view, calm):
    nothing = {"sent": 0, "delivered": 0, "seconds": 0, "share_delivered": None}
    block = calm.read("summary.json")["traffic"][0] | nothing | {"latency_ms": None, "hops": None}
    calm.update("summary.json", **nothing, duration=0, traffic=[block], status="interrupted", interrupted=True)
    calm.update("links.json", times=[0], frames=[[0] * 49 * 12])
    rows = calm.folder / "messages.csv"
    rows.write_bytes(rows.read_bytes().splitlines()[0])
    page = view(calm)
    find(page, "0,1")
    assert page.inner_text("#share") == "–" and table(page, "#node-messages")["sent"] == ["0", "0"]


def test_markup_stays_text(view, faulty):
    traffic = faulty.read("summary.json")["traffic"]
    traffic[0] |= {"name": MARKUP, "reasons": {MARKUP: traffic[0]["failed"]}}
    texts = {"name": MARKUP, "description": MARKUP, "warnings": [MARKUP], "errors": [MARKUP]}
    faulty.update("summary.json", traffic=traffic, **texts)
    faulty.add_events({"at": 1, "event": kind, "node": "0", "text": f"{MARKUP}\ud800"} for kind in ("log", "error"))
    page = view(faulty)
    page.hover("#delivery-chart svg")
    for place in (
        "h1",
        ".description",
        "#warnings",
        "#errors pre",
        "#modes",
        "#logs",
        "#delivery",
        "#latency",
        "#tip",
    ):
        assert MARKUP in page.text_content(place)
    assert page.locator("img").count() == 0


def test_a_narrow_window_needs_no_sideways_scrolling(view, faulty):
    page = view(faulty)
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    outside = (
        "texts => texts.filter(t => t.getBoundingClientRect().right > t.ownerSVGElement.getBoundingClientRect().right)"
    )
    assert page.locator(".chart text").evaluate_all(outside) == []
    assert page.locator(".scroll").evaluate_all(
        "all => all.filter(one => one.scrollWidth > one.clientWidth + 1).length"
    ) == (page.locator(".scroll.wide").count())
    assert page.locator("#modes .wide").count() == 0
    page.set_viewport_size({"width": 240, "height": 800})
    assert "Scroll sideways" in page.locator("#modes .wide").evaluate(
        "one => getComputedStyle(one, '::before').content"
    )


@pytest.mark.parametrize("width", [390, 1280])
def test_no_fault_line_crosses_a_label(view, faulty, width):
    page = view(faulty)
    page.set_viewport_size({"width": width, "height": 800})
    page.reload()
    boxes = "all => all.map(one => one.getBoundingClientRect().toJSON())"
    lines, labels = (page.locator(f".chart {part}").evaluate_all(boxes) for part in (":is(.event, .now) line", "text"))
    assert len(lines) > 20
    for line, label in itertools.product(lines, labels):
        beside = not label["left"] < line["left"] < label["right"]
        assert beside or line["top"] >= label["bottom"] - 1 or line["bottom"] <= label["top"] + 1


def test_the_charts_end_with_the_traffic_and_the_map_comes_before_the_expectations(view, play):
    block = {"name": "one", "mode": "single", "rate": 400, "duration": 0.5, "expect": {"delivered": "99.9%"}}
    result = play(block, fault=[{"at": 0.2, "action": "freeze", "nodes": ["1"]}], expect={"duplicates": 0})
    page = view(result)
    assert result["duration"] > 5
    for chart in "#delivery-chart", "#latency-chart":
        assert [text for text in page.locator(f"{chart} text").all_text_contents() if text.endswith(" s")][
            -1
        ] == "0.5 s"
    assert page.locator("#delivery-chart rect.delivered").count() == 10
    assert float(page.input_value("#time")) < 0.5
    assert page.locator("#network + #expectations li span").all_inner_texts() == [
        f"At least 99.9% of the messages of “one” should arrive, but {100 * result['share_delivered']:.2f}% did.",
        "None of the messages should be handed over twice, and the count was 0.",
    ]


@pytest.mark.parametrize("alpha", ["58+59rho", "1+2rho,1+2rho,1+2rho"])
def test_large_networks_open_and_keep_their_counts(view, program_only, alpha):
    network = Network(alpha)
    links = network.size * network.degree
    for name in "events.jsonl", "history.jsonl":
        (program_only.folder / name).write_text("")
    program_only.update("summary.json", alpha=alpha, nodes=network.size)
    program_only.update("links.json", times=list(range(65)), frames=[[3 * t] * links for t in range(65)])
    page = view(program_only)
    find(page, network.address(network.size // 2))
    assert list(table(page, "#node-links tbody").values()) == [["192", "192"]] * network.degree
    page.select_option("#span", "moment")
    assert page.inner_text("#load-top") == "3 frames a second"
    assert (program_only.folder / "report.html").stat().st_size < 3_000_000


def test_the_space_time_diagram_shows_the_chosen_nodes_and_times(view, play, tmp_path):
    (tmp_path / "app.py").write_text(
        "import trio\nasync def main(node):\n    if node.address == '0':\n        for other in '1', 'rho', '-1':\n"
        "            await node.send(other, '<b>hi</b>')\n            await trio.sleep(1)\n"
        "    elif node.address != '-1':\n        node.log((await anext(node)).text)\n        return '<i>done</i>'"
    )
    page = view(play(app="app.py", alpha="1+2rho"))

    def drawn():
        return [page.locator(f"#st-chart .{kind}").count() for kind in ("message", "unread", "away", "log")]

    assert (drawn(), page.inner_text("#returned"), page.inner_text("#waiting")) == ([2, 1, 0, 2], "4", "3")
    assert page.locator("#st-chart .message ~ title").first.text_content() == "0 to 1 at 0 s: <b>hi</b>"
    assert '"<i>done</i>"' in page.inner_text("#programs")
    for field, text, marks in ("#st-nodes", "0 ρ", [1, 0, 2, 1]), ("#st-to", "0.5", [0, 0, 1, 0]):
        page.fill(field, text)
        page.press(field, "Enter")
        assert drawn() == marks


def test_the_diagram_shows_kinds_records_cuts_and_whole_payloads(view, play, tmp_path):
    (tmp_path / "app.py").write_text(
        f"import trio\nasync def main(node):\n    if node.address == '0':\n"
        f"        node.record('began', why={MARKUP!r})\n"
        "        for payload in {'kind': 'ask', 'long': 'x' * 3000 + 'end'}, "
        "'{\"type\": \"tell\"}', ['ask', 1], 'plain':\n"
        "            await trio.sleep(0.1)\n            await node.send('1', payload)\n"
        "    async for message in node:\n        pass"
    )
    split = {"action": "partition", "nodes": ["0"], "at": 0.01, "duration": 0.02}
    cut = {"action": "cut", "links": [["0", "rho"]], "at": 0.05, "duration": 0.02}
    page = view(play(app="app.py", alpha="1+2rho", fault=[split, cut]))
    arrows = page.locator("#st-chart .message")
    colours = arrows.evaluate_all("all => all.map(one => getComputedStyle(one).stroke)")
    assert colours[0] == colours[2] and len(set(colours)) == 3
    assert page.locator("#st-chart .side").all_text_contents() == ["A", "B"]
    for mark, words in (".message", "xend'}"), (".record", "<img src=x"), (".partition", "2 sides"), (".cut", "0 to ρ"):
        page.locator(f"#st-chart {mark}").first.click(force=True)
        assert words in page.inner_text("#st-detail")
    page.get_by_label("ask", exact=True).uncheck()
    assert arrows.count() == 2
