"""Every key of summary.json and every column of messages.csv, against values worked out by hand."""

from importlib.metadata import version

import pytest

from playing import everywhere, pair, shape, strike


def test_every_key_and_column_of_one_run(play):
    """Along the line 0 - 1 - 2 - 3, a message each 100 ms. A hop takes 1 ms, and the tap is at node 1."""
    faults = [
        strike("tap", 1),
        shape(at=0.1, duration=0.1, delay="10ms"),  # message 1 is 10 ms late
        shape(2, 1, at=0.2, duration=0.1, loss=1),  # message 2 arrives, and its reply is lost after two hops
        shape(1, 2, at=0.3, duration=0.1, loss=1),  # message 3 is lost on its second hop
        strike("kill", 2, at=0.4, duration=0.1),  # message 4 is refused by node 1
        strike("kill", 3, at=0.5, duration=0.1),  # message 5 is refused by node 2
        strike("corrupt", 2, at=0.6, duration=0.1),  # message 6 is altered
    ]
    far = pair(3, name="far", rate=10, count=7, size=20, timeout="50ms", expect={"delivered": 0.5, "plaintexts": 6})
    near = pair(-1, mode="redundant", size=0, start=0.75, rate=1, count=2)
    run = play(far, near, fault=faults, name="By hand", description="All of it", expect={"latency_p99": "16ms"})

    assert (run.folder / "messages.csv").read_text().splitlines() == [
        "block,number,mode,source,destination,size,sent_s,outcome,reason,confirmed,latency_ms,hops,receipts,one_way_ms,warmup,shortest",
        "1,0,single,0,3,20,0.000000,delivered,,1,6.000,3,1,3.000,0,3",
        "1,1,single,0,3,20,0.100000,delivered,,1,16.000,3,1,13.000,0,3",
        "1,2,single,0,3,20,0.200000,delivered,,0,,3,1,3.000,0,3",
        "1,3,single,0,3,20,0.300000,failed,timeout,0,,,0,,0,3",
        "1,4,single,0,3,20,0.400000,failed,blocked,0,,,0,,0,4",
        "1,5,single,0,3,20,0.500000,excused,destination killed,0,,,0,,0,",
        "1,6,single,0,3,20,0.600000,failed,corrupted,1,6.000,,1,,0,3",
        "2,0,redundant,0,-1,0,0.750000,delivered,,1,2.000,1,1,1.000,0,1",
        "2,1,redundant,0,-1,0,1.750000,delivered,,1,2.000,1,1,1.000,0,1",
    ]
    # The six paths to a neighbour have 1, 2, 2, 6, 6 and 6 hops, and one of them passes the tap.
    far_figures = {
        "name": "far", "pattern": "pair", "mode": "single", "size": 20,
        "sent": 7, "delivered": 3, "failed": 3, "excused": 1, "confirmed": 3, "duplicates": 0, "corrupted": 1,
        "share_delivered": 0.5, "seconds": 0.606, "per_second": 4.95,
        "offered_per_second": 10, "accepted_per_second": 4.286,
        "one_way_ms": {"min": 3, "mean": 6.333333333, "p50": 3, "p90": 13, "p99": 13, "max": 13},
        "latency_ms": {"min": 6, "mean": 9.333333333, "p50": 6, "p90": 16, "p99": 16, "max": 16},
        "hops": {"mean": 3, "max": 3}, "reasons": {"timeout": 1, "blocked": 1, "corrupted": 1},
        "frames": 3 + 3 + 3 + 2 + 1 + 2 + 3, "plaintexts": 7, "saturated": False, "coverage": None,
        "eligible": 6, "delivery_ratio": 0.5, "connected_ratio": 1, "stretch": {"mean": 1, "max": 1},
    }  # fmt: skip
    near_figures = {
        "name": "redundant", "pattern": "pair", "mode": "redundant", "size": 0,
        "sent": 2, "delivered": 2, "failed": 0, "excused": 0, "confirmed": 2, "duplicates": 0, "corrupted": 0,
        "share_delivered": 1, "seconds": 1.002, "per_second": 1.996, "offered_per_second": 1, "accepted_per_second": 1,
        "one_way_ms": dict.fromkeys(["min", "mean", "p50", "p90", "p99", "max"], 1),
        "latency_ms": dict.fromkeys(["min", "mean", "p50", "p90", "p99", "max"], 2),
        "hops": {"mean": 1, "max": 1}, "reasons": {}, "frames": 2 * 23, "plaintexts": 2, "saturated": False,
        "eligible": 2, "delivery_ratio": 1, "connected_ratio": 1, "stretch": {"mean": 1, "max": 1}, "coverage": None,
    }  # fmt: skip
    assert run.summary == {
        "format": 1, "ejnet": version("ejnet"), "name": "By hand", "description": "All of it", "alpha": "3+4rho",
        "trees": "ist", "seed": 1, "clock": "virtual", "workers": 1, "nodes": 37,
        "status": "failed", "interrupted": False,
        "sent": 9, "delivered": 5, "failed": 3, "excused": 1, "confirmed": 5, "duplicates": 0, "corrupted": 1,
        "share_delivered": 5 / 8, "seconds": 1.752, "per_second": 2.854,
        "offered_per_second": 3.273, "accepted_per_second": 1.818,  # 9 and 5 in 2.75 s
        "one_way_ms": {"min": 1, "mean": 4.2, "p50": 3, "p90": 13, "p99": 13, "max": 13},
        "latency_ms": {"min": 2, "mean": 6.4, "p50": 6, "p90": 16, "p99": 16, "max": 16},
        "hops": {"mean": 2.2, "max": 3}, "reasons": {"timeout": 1, "blocked": 1, "corrupted": 1}, "plaintexts": 9,
        "eligible": 8, "delivery_ratio": 5 / 8, "connected_ratio": 1, "stretch": {"mean": 1, "max": 1},
        "coverage": None, "busiest_link": round(9 / ((17 + 14 + 4 * 23) / (37 * 6)), 6),
        "duration": 1.792,  # the last outcome, a look that still sees replies move, and one that does not
        "reply_frames": 3 + 3 + 2 + 0 + 1 + 2 + 3 + 2 * 23,
        "lag_ms": {"p50": 0, "p99": 0, "max": 0}, "warnings": [], "errors": [],
        "expectations": [
            {"block": "far", "key": "delivered", "wanted": "at least 0.5", "observed": 0.5, "met": True},
            {"block": "far", "key": "plaintexts", "wanted": "at most 6", "observed": 7, "met": False},
            {"block": None, "key": "latency_p99", "wanted": "at most 16.0 ms", "observed": 16, "met": True},
        ],
        "taps": [{"node": "1", "frames": 7 + 4 + 2 * 2, "slices": 0, "plaintexts": 9, "most_slices_of_one_message": 0}],
        "traffic": [far_figures, near_figures], "programs": None,
    }  # fmt: skip
    totals = run.links()["frames"][-1]
    assert (sum(totals), totals[0], totals[6 * 1]) == (17 + 14 + 4 * 23, 7 + 2, 6 + 2)


def test_all_pairs_have_the_distances_of_the_hexagon(play):
    run = play({"pattern": "all-pairs", "mode": "single", "rate": 1000}, alpha="4+5rho")
    hops = sum(6 * distance * distance for distance in range(1, 5))
    assert (run["hops"], run["traffic"][0]["frames"], run["reply_frames"]) == (
        {"mean": 3, "max": 4},
        61 * hops,
        61 * hops,
    )
    assert run["latency_ms"] == {"min": 2, "mean": 6, "p50": 6, "p90": 8, "p99": 8, "max": 8}


def test_percentiles_are_by_nearest_rank(play):
    faults = [shape(at=n, delay=f"{n}ms") for n in range(201)]
    latency = play(pair(rate=1, count=201), fault=faults)["latency_ms"]
    assert latency == {"min": 2, "mean": 102, "p50": 102, "p90": 182, "p99": 200, "max": 202}


def test_a_window_delivers_its_size_each_round_trip(play):
    run = play(pair(2, window=7, count=700))
    assert (run["seconds"], run["per_second"]) == (0.4, 1750)
    assert play(pair(rate=0.01, count=4))["per_second"] == 0.01333


def test_a_late_copy_to_a_revived_receiver_is_a_duplicate(play):
    faults = [shape(0, "rho", delay=1), strike("kill", 1, at=0.5, duration=0.1)]
    run = play(pair(mode="redundant", expect={"duplicates": 0}), fault=faults)
    assert (run["duplicates"], run.column("receipts", int), run["status"], run["hops"]["max"]) == (1, [2], "failed", 1)


def test_a_broadcast_is_delivered_only_if_every_live_node_has_it(play):
    broadcast = {"pattern": "broadcast", "source": 0, "rate": 1, "count": 3}
    faults = [strike("kill", 3, at=1, duration=1), strike("partition", 3, at=2)]
    run = play(broadcast, fault=faults)
    assert (run.outcomes, run.column("receipts", int), run["reasons"]) == ("ddf", [36, 35, 35], {"missed nodes": 1})
    assert (run.column("destination"), run.column("hops", int)[0], run.latencies[0]) == ([None] * 3, 3, 12)


def test_a_tap_sees_one_slice_and_no_plaintext(play):
    run = play(pair(2, mode="secure", count=5, expect={"plaintexts": 0}), fault=[strike("tap", 1)])
    assert run["taps"] == [{"node": "1", "frames": 10, "slices": 5, "plaintexts": 0, "most_slices_of_one_message": 1}]
    assert run["status"] == "passed"


@pytest.mark.parametrize("size", [64, 65_536, 65_537, 600_000])
@pytest.mark.parametrize("mode", ["single", "redundant", "secure", "broadcast"])
@pytest.mark.parametrize("loss", [0.4, 1])
def test_a_late_fault_changes_no_outcome(play, size, mode, loss):
    traffic = {"pattern": "broadcast", "source": 0} if mode == "broadcast" else pair(2, mode=mode)
    count = 1 if (mode, size) == ("broadcast", 65_536) else 4  # a second would still be waiting to leave at the fault
    lates = [[], [strike("kill", 0, 2, at=3)], [strike("freeze", 0, 2, at=3)]]
    runs = [
        play(traffic | {"size": size, "count": count}, fault=[everywhere(loss=loss), *late], alpha="2+3rho")
        for late in lates
    ]
    assert runs[0].outcomes == runs[1].outcomes == runs[2].outcomes


@pytest.mark.parametrize("size", [64, 700_000])
@pytest.mark.parametrize("mode", ["single", "failover", "redundant", "secure"])
@pytest.mark.parametrize("action", ["kill", "freeze"])
@pytest.mark.parametrize("end", [0, 3])
def test_on_sound_links_every_loss_to_a_fault_at_an_end_is_excused(play, size, mode, action, end):
    faults = [everywhere(delay="7ms", jitter="3ms", rate="200mbit"), strike(action, end, at=0.1, duration=0.1)]
    faults.append(strike(action, end, at=0.3))
    run = play(pair(3, mode=mode, size=size, rate=20 if size > 64 else 300, duration=0.4), fault=faults)
    assert run["failed"] == 0 and run["excused"] > 0


def test_a_freeze_that_ends_does_not_excuse_what_the_links_lost(play):
    traffic, lossy = pair(2, rate=100, count=100), shape(loss=0.3)
    run = play(traffic, fault=[lossy, strike("freeze", 2, duration=2)])
    assert run.outcomes == play(traffic, fault=[lossy]).outcomes


@pytest.mark.parametrize(
    "key",
    [
        "delivered",
        "delivered_at_most",
        "duplicates",
        "corrupted",
        "plaintexts",
        "latency_p99",
        "delivery_ratio",
        "one_way_p99",
    ],
)
def test_an_expectation_with_nothing_to_measure_is_not_met(play, key):
    run = play(pair(expect={key: 0}), fault=[strike("kill", 0), strike("tap", 1)], expect={key: 0})
    assert [(verdict["observed"], verdict["met"]) for verdict in run["expectations"]] == [(None, False)] * 2


def test_expectations_are_met_on_the_right_side_of_their_bounds(play):
    expect = {"delivered": 0.5, "duplicates": 1, "corrupted": 1, "plaintexts": 2}
    run = play(pair(2, expect=expect), fault=[strike("tap", 1)], expect=expect)
    assert [(verdict["observed"], verdict["met"]) for verdict in run["expectations"]] == [
        (observed, True) for observed in (1, 0, 0, 1) * 2
    ]


def test_blocks_keep_their_latencies_apart(play):
    blocks = pair(count=3, rate=1), pair(count=3, rate=1, start=5)
    run = play(*blocks, fault=[shape(at=4, delay="10us")])
    assert [block["latency_ms"]["p90"] for block in run["traffic"]] == [2, 2.01]


def test_a_tap_that_saw_only_another_block_measures_nothing(play):
    run = play(pair(2, expect={"plaintexts": 1}), pair(-2, expect={"plaintexts": 1}), fault=[strike("tap", 1)])
    assert [verdict["observed"] for verdict in run["expectations"]] == [1, None]


@pytest.fixture(params=[None, "pass", "async for _ in node: pass", "while True: await node.send('0', b'')"])
def app(request, tmp_path):
    """No program, and programs that return, listen and chatter."""
    (tmp_path / "app.py").write_text(f"async def main(node):\n    if node.address == '-1':\n        {request.param}\n")
    return {"app": "app.py"} if request.param else {}


def test_links_drain_alike_with_or_without_a_program(play, app):
    traffic = pair(size="1kB", rate=100, count=100, timeout=0.5)
    run = play(traffic, fault=[shape(rate="10kB/s")], duration=1, **app)
    assert (run["delivered"], "still on" in str(run["warnings"])) == (100, False)
    run = play(traffic, fault=[strike("freeze", 1, duration=4)], duration=1, **app)
    assert (run["delivered"], run["warnings"]) == (100, [])


@pytest.mark.parametrize(("slow", "left", "ended"), [({"delay": "1h"}, 100, 7), ({"rate": 1030}, 39, 62)])
def test_frames_that_remain_are_warned_of(play, slow, left, ended):
    run = play(pair(size="1kB", rate=100, count=100, timeout=0.5), fault=[shape(**slow)])
    assert run["duration"] == pytest.approx(ended, rel=0.1)
    assert run["failed"] == pytest.approx(left, abs=3)
    assert run["warnings"][0].startswith(f"{run['failed']} frames were still on links")


def test_a_thaw_that_comes_too_late_is_warned_of_but_a_lasting_freeze_is_not(play):
    assert "still on their way" in play(pair(), fault=[strike("freeze", 1, duration="1h")])["warnings"][0]
    assert play(pair(), fault=[strike("freeze", 1)])["warnings"] == []


def test_a_run_that_expected_nothing_has_finished_not_passed(shell):
    (shell.folder / "s.toml").write_text('alpha = "1+2rho"\nclock = "virtual"\n[[traffic]]\ncount = 1')
    assert shell.run("run", "s.toml", "--out", "out").stdout.splitlines()[-1].startswith("finished;")
    assert shell.json("report", "out")["status"] == "passed"
    assert ">finished<" in (shell.folder / "out/report.html").read_text()
