"""How quickly the live map answers in headless Chromium with no GPU, and what it costs the cluster."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from statistics import median
from typing import Any

import launcher
from benchmarks.running import cpu_seconds
from launcher.cli.output import say_table

_ALPHAS = ["4+5rho", "18+19rho", "57+58rho"]
_WATCHED = 3.0
_FRAMES_A_SECOND = """async (zooming) => {
    const [began, canvas] = [performance.now(), document.querySelector("#map")];
    let frames = 0;
    for (; performance.now() - began < 1000; frames++) {
        if (zooming) canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: frames % 2 ? 5 : -5, ctrlKey: true }));
        await new Promise(requestAnimationFrame);
    }
    return (1000 * frames) / (performance.now() - began);
}"""


def _share_of_a_core(pids: list[int]) -> float:
    before = cpu_seconds(pids)
    time.sleep(_WATCHED)
    return 100 * (cpu_seconds(pids) - before) / _WATCHED


def _visit(browser: Any, net: launcher.Handle, url: str) -> dict[str, float]:
    def shows(text: str) -> float:
        began = time.perf_counter()
        page.wait_for_function("text => document.querySelector('#in-force').textContent === text", arg=text)
        return time.perf_counter() - began

    page, pids = browser.new_page(viewport={"width": 1440, "height": 900}), net.status()["pids"]
    began = time.perf_counter()
    page.goto(url)
    shows("none")
    figures = {"nodes": len(net.nodes), "opens, s": time.perf_counter() - began}
    delays = []
    for victim in range(1, 6):
        time.sleep(0.09 * victim)  # so as not to keep in step with the page's own rhythm
        net.kill(net.nodes[victim])
        delays.append(shows(f"{victim} killed"))
    net.heal()
    figures["fault shows, worst of 5, s"] = max(delays)
    page.fill("#source", "0")
    page.fill("#destination", net.nodes[len(net.nodes) // 2])
    page.click("#send")
    page.wait_for_selector("#verdict")
    figures["playing, frames/s"] = page.evaluate(_FRAMES_A_SECOND, False)
    figures["zooming, frames/s"] = page.evaluate(_FRAMES_A_SECOND, True)
    figures["page open, % of a core"] = _share_of_a_core(pids)
    page.close()
    time.sleep(0.5)
    return figures | {"page closed, % of a core": _share_of_a_core(pids)}


def measure(rounds: int) -> None:
    from playwright.sync_api import sync_playwright

    rows = []
    with tempfile.TemporaryDirectory() as os.environ["EJNET_HOME"], sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        for alpha in _ALPHAS:
            command = [sys.executable, "-m", "launcher", "watch", "--no-open", "--json"]
            with launcher.up(alpha) as net, subprocess.Popen(command, stdout=subprocess.PIPE) as server:
                try:
                    url = json.loads(server.stdout.readline())["url"]
                    visits = [_visit(browser, net, url) for _ in range(rounds)]
                finally:
                    server.terminate()
            rows.append([alpha, *(f"{round(median(visit[key] for visit in visits), 2):g}" for key in visits[0])])
    say_table(["alpha", *visits[0]], rows)
