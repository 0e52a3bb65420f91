"""The live map in headless Chromium, against real clusters."""

import contextlib
import http.client
import http.server
import itertools
import shlex
import socket
import threading
import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from chromium import colour_at, spot
from ejnode.maths.trees import make_trees
from launcher.views.pictures.geometry import Layout
from launcher.views.pictures.palette import ALARM, INK, LIVE_TREES
from launcher.views.wording.figures import pretty
from shell import ROOT, until

MARKUP = "-</script><img src=x onerror=alert(1)> {{ 7 * 7 }} &amp; \"'$(x)"


@pytest.fixture
def visit(browser, watching):
    """Starts a cluster and opens its map. The test fails if the page has an error, or asks anyone else for anything."""
    page, complaints = browser.new_page(), []
    page.set_viewport_size({"width": 1400, "height": 900})
    page.emulate_media(reduced_motion="reduce")
    expect.set_options(timeout=30_000)
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("dialog", lambda dialog: complaints.append(dialog.message))

    def open_map(alpha, *options):
        site = watching(alpha, *options)
        ours = site.url.partition("?")[0]
        page.on("request", lambda request: request.url.startswith(ours) or complaints.append(request.url))
        page.goto(site.url)
        expect(page.locator("#condition")).to_have_text("live")
        page.point_at = lambda *place: page.click("#map", position=spot(page, alpha, *place))
        return page, site

    yield open_map
    page.close()
    assert not complaints


def send(page, button="#send"):
    page.click(button)
    page.wait_for_selector("#verdict")
    page.evaluate("new Promise(requestAnimationFrame)")
    return page.inner_text("#verdict")


def rows(page):
    return [" ".join(text.split()) for text in page.locator("#paths li").all_inner_texts()]


def painted_hops(page, alpha, paths):
    """The colour of the overlay just out from the start of each hop."""
    layout = Layout(make_trees(alpha).network)
    network = layout.network
    return [
        [
            colour_at(page, "#overlay", spot(page, alpha, network.address(a), 0.42 * layout.stride(network.link(a, b))))
            for a, b in itertools.pairwise(path)
        ]
        for path in paths
    ]


def test_five_crashes_by_clicks(visit):
    page, site = visit("4+5rho")
    trees = make_trees("4+5rho")
    paths = [trees.path(tree, 0, trees.network.node("1+2rho")) for tree in trees.numbers]
    page.point_at("0")
    page.point_at("1+2rho")
    assert send(page).startswith("Delivered 5 bytes over 6 of 6 paths")
    assert rows(page) == [f"{tree} arrived {len(path) - 1} hops" for tree, path in enumerate(paths, 1)]
    assert page.inner_text("#command") == "$ ejnet send 0 1+2rho hello"
    for colour, hops in zip(LIVE_TREES, painted_hops(page, "4+5rho", [path[1:-1] for path in paths]), strict=False):
        assert set(hops) == {colour}

    victims = ["1+rho", "2rho", "-3+3rho", "-2", "-3rho"]
    for victim in victims:
        page.point_at(victim)
    assert send(page).startswith("Delivered 5 bytes over 1 of 6 paths")
    assert rows(page)[::5] == ["1 blocked at 1: cannot reach 1+ρ", "6 arrived 7 hops"]
    assert sorted(site.net.status()["faults"]["killed"]) == sorted(victims)
    expect(page.locator("#in-force")).to_have_text("5 killed")
    until(lambda: colour_at(page, "#map", spot(page, "4+5rho", "-2", -0.24j)) == INK)
    assert painted_hops(page, "4+5rho", [paths[3][2:]]) == [[None] * 4]  # nothing past the dead node
    blocked, alive = painted_hops(page, "4+5rho", [paths[2][:3], paths[5][1:-1]])
    assert set(alive) == {LIVE_TREES[5]} and all(
        max(rgb) - min(rgb) < 30 for rgb in (bytes.fromhex(c[1:]) for c in blocked)
    )

    page.point_at("3-3rho")
    assert send(page) == "Not delivered: every path is blocked."
    page.point_at("-2")
    assert send(page).startswith("Delivered") and rows(page)[3] == "4 arrived 6 hops"
    assert site.net.inbox("1+2rho").count == 3


def test_a_users_router_is_a_mode_and_its_detour_is_drawn(visit):
    page, site = visit("4+5rho", "--router", f"mine={ROOT / 'configs/depth_first.py'}")
    site.net.kill("1", "rho", "1-rho")
    taken = site.net.send("0", "2", "", "mine", trace=True).paths[0].nodes
    page.point_at("0")
    page.point_at("2")
    page.select_option("#mode", "mine")
    assert send(page).startswith(f"Delivered 5 bytes in {len(taken) - 1} hops") and len(taken) > 5
    assert page.inner_text("#command") == "$ ejnet send 0 2 hello --mode mine"
    nodes = list(map(make_trees("4+5rho").network.node, taken))
    assert None not in painted_hops(page, "4+5rho", [nodes[1:-1]])[0]


@pytest.mark.quiet
def test_faults_and_load_from_elsewhere_appear_within_a_second_and_so_does_the_end(visit, shell):
    page, site = visit("8+0rho")
    shell.run("cut", "0", "1")
    began = time.monotonic()
    page.wait_for_function("() => document.querySelector('#in-force').textContent === '1 link cut'")
    assert time.monotonic() - began < 1
    link = spot(page, "8+0rho", "1", 0.4)
    idle = colour_at(page, "#map", link)
    page.select_option("#span", "all")
    for _ in range(12):
        site.net.send("1", "2", "", tree=1)
    expect(page.locator("#load-top")).to_have_text("12 frames")
    until(lambda: colour_at(page, "#map", link) == "#1c0f3f" != idle)

    shell.run("down")
    expect(page.locator("#condition")).to_have_text("down")
    assert page.is_disabled("#send") and "The cluster is down" in page.inner_text("#trouble")
    shell.run("up", "1+2rho")
    expect(page.locator("#nodes")).to_have_text("7 of 7 nodes up")
    site.process.terminate()
    expect(page.locator("#condition")).to_have_text("no contact")


def test_what_looks_like_html_stays_text_and_the_commands_do_the_same(visit, shell):
    (shell.folder / "app.py").write_text(f"async def main(node):\n    node.log({MARKUP!r})")
    page, site = visit("2+3rho", "--app", "app.py", "--name", "other")
    page.fill("#source", "0")
    page.fill("#destination", "-2ρ³ + 2+3rho")
    page.fill("#text", MARKUP)
    page.check("#tap")
    page.point_at("1")
    send(page)
    assert page.inner_text("#overheard .said") == MARKUP
    for address, tab in ("1", "captured"), ("1", "logs"), ("2", "inbox"):
        page.fill("#address", address)
        page.press("#address", "Enter")
        page.click(f"[data-tab={tab}]")
        expect(page.locator("#tab code")).to_contain_text(f"ejnet {tab}")
        assert MARKUP in page.locator("#records .said").all_inner_texts()
        assert shell.run(*shlex.split(page.inner_text("#tab code"))[2:]).stdout
    assert page.locator("img").count() == 0
    assert site.net.receive("2", timeout=0).text == MARKUP  # looking took nothing

    page.check("#cut")
    page.point_at("-1", 0.4)
    page.check("#shape")
    page.fill("[name=loss]", "nonsense")
    page.point_at("-rho", 0.4)
    expect(page.locator("#latest.refused")).to_contain_text("nonsense")
    page.fill("[name=loss]", "")
    page.fill("[name=duplicate]", "5%")
    page.check("#reorder")
    page.point_at("-rho", 0.4)
    for verb, address in ("freeze", "-2"), ("corrupt", "-2rho"), ("kill", "2rho"):
        page.check(f"#{verb}")
        page.point_at(address)
    expect(page.locator("#in-force li")).to_have_count(6)
    faults, commands = site.net.status()["faults"], page.text_content("#history").splitlines()
    assert faults["cut"] == [["-1", "0"]] and sorted(faults["shaped"]) == [["-rho", "1-rho"], ["1-rho", "-rho"]]
    assert any(command.endswith("--duplicate 5% --reorder") for command in commands)
    page.click("#heal-all")
    expect(page.locator("#in-force")).to_have_text("none")
    for command in commands:
        shell.run(*shlex.split(command)[1:])
    assert site.net.status()["faults"] == faults and site.net.receive("2", timeout=0).text == MARKUP


def test_slices_taps_lost_copies_a_broadcast_and_the_trees(visit):
    page, site = visit("4+4rho", "--workers", 2)
    trees = make_trees("4+4rho")
    paths = [trees.path(tree, 0, trees.network.node("1+rho")) for tree in trees.numbers]
    named = [[trees.network.address(node) for node in path] for path in paths]
    site.net.tap(named[0][1])
    site.net.corrupt(named[1][1])
    site.net.freeze(named[3][3])
    page.point_at("0")
    page.point_at("1+rho")
    page.fill("#text", "secret")
    page.select_option("#mode", "secure")
    assert send(page).startswith("Delivered 6 bytes over 4 of 6 paths")
    assert rows(page)[1:4:2] == ["2 blocked at 1+ρ: altered", f"4 lost no answer; last seen at {pretty(named[3][2])}"]
    assert page.inner_text("#slices") == "4 of 6 slices arrived whole (1, 3, 5, 6); any 3 rebuild the message."
    (slice_,) = (frame.payload for frame in site.net.captured() if frame.kind == "slice")
    assert page.inner_text("#overheard").split("\n") == [
        f"1 saw slice 1, {len(slice_)} bytes",
        f"... {slice_[-10:].hex(' ')}",
    ]
    assert "too few to read anything" in page.inner_text("#outcome")

    site.net.heal()
    site.net.kill("2")
    assert send(page, "#broadcast").startswith("Reached 46 of 46 live nodes")
    page.click("#show-trees")
    page.click("[data-tree='5']")
    page.evaluate("new Promise(requestAnimationFrame)")
    assert page.inner_text("#command") == "$ ejnet trees 4+4rho --root 0"
    assert painted_hops(page, "4+4rho", [paths[4], [0, 1]]) == [[LIVE_TREES[4]] * (len(paths[4]) - 1), [None]]


def test_what_is_wrong_shows_without_a_click(visit, shell):
    (shell.folder / "app.py").write_text('async def main(node):\n    assert node.address != "rho", "not here"')
    page, site = visit("4+5rho", "--app", "app.py")
    expect(page.locator("#in-force")).to_have_text("1 raised")
    until(lambda: colour_at(page, "#map", spot(page, "4+5rho", "rho", -0.29)) == ALARM)
    page.click("#raised")
    expect(page.locator("#node-title")).to_have_text("Node ρ raised")
    expect(page.locator("#records")).to_contain_text("AssertionError: not here")

    site.net.corrupt("1")
    expect(page.locator("#in-force li")).to_have_count(2)
    page.point_at("0")
    page.point_at("2")
    page.select_option("#mode", "single")
    assert send(page).startswith("Changed on the way") and page.get_attribute("#verdict", "class") == "bad"
    assert page.locator("#changed .said").all_inner_texts() == ["hello", site.net.receive("2").text]
    assert rows(page) == ["1 arrived 2 hops, through corrupt 1"]
    for corner in 0.3, -0.3, 0.3j:  # the path runs through two of these
        assert colour_at(page, "#overlay", spot(page, "4+5rho", "1", corner)) == "#f5b83d"

    page.check("#partition")
    for address in "0", "3", "-1", "3":
        page.point_at(address)
    with socket.create_server(("127.0.0.1", 0)) as server, site.net.tunnel("0", "2", server.getsockname()) as tunnel:
        expect(page.locator("#tunnels")).to_contain_text(f"port {tunnel.port} → 0 → 2 → {tunnel.to}")
        page.click("#cut-off")
        expect(page.locator("#command")).to_have_text("$ ejnet partition 0 -1")
        assert len(site.net.status()["faults"]["cut"]) == 10
        with socket.create_connection(("127.0.0.1", tunnel.port)):
            expect(page.locator("#tunnels")).to_contain_text("Stalled: dead nodes or cut links block the way.")
    expect(page.locator("#tunnels")).to_be_hidden()

    page.set_viewport_size({"width": 1280, "height": 720})
    page.evaluate("""() => {
        const [pen, plain] = [CanvasRenderingContext2D.prototype, CanvasRenderingContext2D.prototype.fillText];
        window.letters = [];
        pen.fillText = function (text, x, y, room) {
            const squeezed = Math.min(1, (room ?? Infinity) / this.measureText(text).width);
            if (text.includes("ρ")) letters.push(parseFloat(this.font.match(/[\\d.]+px/)) * squeezed);
            plain.call(this, text, x, y, room);
        };
    }""")
    page.evaluate("document.querySelector('#large').click(), letters = []")
    page.wait_for_function("() => letters.length > 60")
    assert min(page.evaluate("letters")) > 12


def test_sends_that_wait_on_a_frozen_node_hold_nothing_up(visit):
    page, site = visit("1+2rho")
    site.net.freeze("1")
    page.point_at("0")
    page.point_at("1")
    page.evaluate("for (let i = 0; i < 20; i++) document.querySelector('#send').click()")
    until(lambda: site.net.load()["0"][0] == 20)  # a browser has six connections, and the server sixteen threads
    page.check("#revive")
    page.point_at("1")
    expect(page.locator("#verdict")).to_contain_text("Delivered")
    until(lambda: site.net.inbox("1").count == 20)
    assert page.text_content("#history").count("ejnet revive 1") == 1


@pytest.mark.parametrize("strips", [True, False])
def test_it_works_behind_a_proxy_on_another_port_under_a_prefix(browser, watching, strips):
    site = watching("1+2rho")
    own = urlsplit(site.url)
    prefix = "/user/ann/proxy/8000"

    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            assert self.path.startswith(prefix)
            with contextlib.closing(http.client.HTTPConnection(own.netloc)) as server, contextlib.suppress(OSError):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                server.request(self.command, self.path.removeprefix(prefix * strips), body, self.headers)
                answer = server.getresponse()
                self.send_response(answer.status)
                for header in answer.getheaders():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(answer.read())

        do_POST = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy, browser.new_page() as page:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        page.goto(f"http://localhost:{proxy.server_port}{prefix}{'/' * strips}?{own.query}")
        page.wait_for_selector("#condition.up")
        page.check("#partition")
        page.click("#cut-in-half")
        page.wait_for_selector("#in-force :text('12 links cut')")
        proxy.shutdown()


def test_two_dimensions_by_keyboard_alone_and_on_a_phone(visit):
    page, site = visit("2+3rho,1+2rho")
    page.focus("#map")
    for key in ["s", "Enter", "Shift+ArrowRight", "Shift+ArrowUp", "ArrowLeft", "Enter", "s"]:
        page.keyboard.press(key)
    expect(page.locator("#verdict")).to_contain_text("12 of 12 paths")
    assert page.inner_text("#command") == "$ ejnet send 0,0 1+rho,-1 hello"
    for key in ["f", "ArrowRight", "Enter", "u", "Enter", "Enter"]:
        page.keyboard.press(key)
    expect(page.locator("#in-force li")).to_have_text(["1 frozen", "1 link cut"])
    faults = site.net.status()["faults"]
    assert faults["frozen"] == ["1+rho,0"] and site.net.neighbours("1+rho,0")[0] in faults["cut"][0]
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
