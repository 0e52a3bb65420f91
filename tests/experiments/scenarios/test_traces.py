"""Traffic from a CSV file."""

import random
import tracemalloc

import pytest

from ejnode.errors import InputError
from ejnode.maths.network import Network
from launcher.experiments.scenarios import trace_file
from launcher.experiments.scenarios.scenario import resolve
from playing import everywhere, strike

NETWORK = Network("3+4rho")
PLAIN = "source,destination,at,size\n0,-1+rho,0.5,1024\n1,2,1.25,64\n"
ROWS = [(0.5, 0, NETWORK.node("-1+rho"), 1024), (1.25, NETWORK.node(1), NETWORK.node(2), 64)]


def load(folder, content, **keys):
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return resolve({"alpha": "3+4rho", "traffic": [{"pattern": "trace", "file": "t.csv", **keys}]}, folder, {})


def rows(folder, content, **keys):
    (block,) = load(folder, content, **keys).blocks.values()
    return list(trace_file.read_trace(folder / "t.csv", NETWORK, block.trace))


SAVED = {
    "plain": PLAIN,
    "a mark and Windows line ends": ("\ufeff" + PLAIN.replace("\n", "\r\n")),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "a decimal comma": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "a title and empty rows": "My trace,,,\n,,,\n" + PLAIN.replace("\n", ",,\n\n") + ",,,\n",
    "other order, case and spaces": " Size , SENT_S, Destination, Source\n64,1.25, 2 ,1\n1024, 5E-01,'-1+rho,0",
    "units and typography": 'source,destination,at,size\n0,−1+ρ,500ms,"1,024"\n="1",2\u00a0,1.25 s,\n',
    "a legacy code page": 'source,destination,at,size,\n0,-1+rho,.5,1KiB,"caf\xe9\nx"\n1,2,1.25\n'.encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED)
def test_as_spreadsheets_save_it(tmp_path, form):
    assert rows(tmp_path, SAVED[form]) == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN + "\n#NAME?,1,2,3", "line 5: "),
        (PLAIN + "1,1,2,3", "line 4: source and destination are the same"),
        (PLAIN + "1,,2,3", "line 4: it has no destination"),
        (PLAIN + "1,2,-2,3", "line 4: at cannot be '-2'"),
        (PLAIN + "1,2,2,5,64", "line 4: it has more cells than the header"),
        (PLAIN + '1,2,"1,500",3', "line 4: at '1,500' could be read in two ways"),
        (PLAIN + "1,2,2,1GB", "line 4: the message is over the limit"),
        (PLAIN + "1,2,2,1.5", "line 4: size cannot be"),
        (PLAIN + '1,2,"2,3', "line 4: unexpected end of data: check its quotation marks"),
        ("source;destination;at\n0;1;0,5\n0;1;1.000", "line 3: at '1.000' could be read in two ways"),
        ("source;destination;at;size\n0;1;0;1.000", "line 2: size '1.000' could be read in two ways"),
        ("source,destination,time\n0,1,0", "line 1: the header needs one column for the time"),
        ("source,destination,at,sent_s\n0,1,0,0", "needs one column"),
        ("source,destination,at,size,Size\n0,1,0,0,0", "size twice"),
        ("0,1,0\n", "t.csv: it has no header"),
        ("source,destination,at\n", "has no messages"),
        (b"PK\x03\x04\x00\x00", "save it as CSV"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_line(tmp_path, content, words):
    with pytest.raises(InputError) as caught:
        load(tmp_path, content)
    assert words in str(caught.value)


def test_marks_for_thousands(tmp_path):
    for delimiter, time in (",", '"1,200.5"'), (";", "1.200,5"), (";", "1 200,5"):
        assert rows(tmp_path, f"source|destination|at\n0|1|{time}".replace("|", delimiter))[0][0] == 1200.5
    assert "not as 1500" in load(tmp_path, "source;destination;at\n0;1;1.200").warnings[0]
    assert load(tmp_path, "source;destination;at\n0;1;1.200\n0;1;0.5").warnings == []


def test_keys_of_the_block(tmp_path):
    assert [row[3] for row in rows(tmp_path, PLAIN, size=5)] == [5, 5]
    assert "not used: 'bytes'" in load(tmp_path, PLAIN.replace("size", "bytes")).warnings[0]
    for keys, words in [
        ({"rate": 5}, "leave out rate"),
        ({"pattern": "uniform"}, "go together"),
        ({"warmup": 2}, "all of the trace's 1.25 s"),
        ({"file": "none.csv"}, "cannot read"),
        ({"file": "."}, "not a plain file"),
    ]:
        with pytest.raises(InputError, match=words):
            load(tmp_path, PLAIN, **keys)


def test_rows_out_of_order_are_sorted_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(trace_file, "_SORTED_AT_ONCE", 2000)
    rng = random.Random(1)
    written = [(rng.randrange(50), 0, NETWORK.node(1), size % 100) for size in range(20_000)]
    scenario = load(tmp_path, "at,source,destination,size\n" + "".join(f"{at},0,1,{n}\n" for at, _, _, n in written))
    expected = sorted(written, key=lambda row: row[0])
    tracemalloc.start()
    try:
        read = trace_file.read_trace(tmp_path / "t.csv", NETWORK, scenario.blocks["redundant"].trace)
        assert all(row == wanted for row, wanted in zip(read, expected, strict=True))
        assert tracemalloc.get_traced_memory()[1] < 1_000_000  # the rows together take twice that
    finally:
        tracemalloc.stop()


def test_a_runs_own_messages_are_a_trace_that_is_saved_with_the_run(play, tmp_path):
    blocks = [{"mode": "single", "rate": 300, "count": 400, "size": size, "arrivals": "poisson"} for size in (0, 900)]
    faults = [strike("kill", 1, at=0.5), everywhere(delay="3ms")]
    first = play(*blocks, {"pattern": "broadcast", "count": 2}, fault=faults)
    second = play({"file": str(first.folder / "messages.csv"), "mode": "single"}, fault=faults)
    columns = "sent_s", "source", "destination", "size", "outcome", "one_way_ms"
    was, now = ([tuple(map(row.get, columns)) for row in run.rows if row["destination"]] for run in (first, second))
    assert now == sorted(was, key=lambda row: float(row[0]))
    assert "2 broadcasts, which are left out" in second["warnings"][0]
    (saved,) = second.folder.glob("traces/*/messages.csv")
    assert saved.read_bytes() == (first.folder / "messages.csv").read_bytes()
    assert f'file = "{saved.relative_to(second.folder)}"' in (second.folder / "scenario.toml").read_text()


def test_a_start_and_a_warm_up_apply_and_a_tap_knows_each_size(play, tmp_path):
    (tmp_path / "t.csv").write_text("source,destination,at,size\n0,2,0,20\n0,2,1,70000\n0,2,2,30\n0,2,3,40")
    run = play({"file": "t.csv", "mode": "single", "start": 5, "warmup": 1}, fault=[strike("tap", 1)])
    assert (run.column("sent_s", float), run.column("warmup", int)) == ([5, 6, 7, 8], [1, 0, 0, 0])
    assert (run["delivered"], run["plaintexts"], run["offered_per_second"]) == (3, 4, 1)


def test_live_on_several_workers(shell):
    rng = random.Random(2)
    sent = [(*rng.sample(["0", "1", "rho", "2", "3"], 2), str(rng.randrange(99))) for _ in range(1200)]
    lines = (f"{a},{b},{size},{number / 4000}\n" for number, (a, b, size) in enumerate(sent))
    (shell.folder / "t.csv").write_text("source,destination,size,at\n" + "".join(lines))
    (shell.folder / "s.toml").write_text('alpha = "3+4rho"\nworkers = 2\n[[traffic]]\nfile = "t.csv"\nmode = "single"')
    assert shell.json("run", "s.toml", "--out", "out")["delivered"] == 1200
    lines = (shell.folder / "out/messages.csv").read_text().splitlines()[1:]
    assert [tuple(line.split(",")[3:6]) for line in lines] == sent


def test_a_few_rows_in_every_way_that_they_can_go_wrong(play, tmp_path, monkeypatch):
    monkeypatch.setattr(trace_file, "_SORTED_AT_ONCE", 3)
    lines = [
        "2,1,0.7,",
        "1,0,0.2,",
        "0,1,0.2,",
        "0,,0,broadcast",
        "0,2,0.7,",
        "1,,0,broadcast",
        "2,0,0.1234,",
        "0,1,0.2,",
    ]
    (tmp_path / "t.csv").write_text("source, destination, at, mode\n" + "\n".join(lines))
    run = play({"file": "t.csv", "mode": "single"}, fault=[strike("kill", 2, at=0.7)])
    assert run.pairs == [("2", "0"), ("1", "0"), ("0", "1"), ("0", "1"), ("2", "1"), ("0", "2")]
    assert (run.column("sent_s", float), run.outcomes) == ([0.1234, 0.2, 0.2, 0.2, 0.7, 0.7], "ddddee")
    assert (run["sent"], run["traffic"][0]["pattern"]) == (6, "trace") and "2 broadcasts" in run["warnings"][0]
