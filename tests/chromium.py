"""A headless browser, and where things are on its map."""

import contextlib
import shutil

from ejnode.maths.network import Network
from launcher.views.pictures.geometry import Layout

PATH = shutil.which("chromium") or shutil.which("chromium-browser")


@contextlib.contextmanager
def open_browser():
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        window = playwright.chromium.launch(executable_path=PATH, args=flags).new_context()
        window.new_page()  # which keeps it open: a new window for each test would take a second longer than a tab
        yield window


def spot(page, alpha, address, beside=0):
    """Where a node is on the unzoomed map, in pixels; or a point so many links from it, as a complex number."""
    layout, box = Layout(Network(alpha)), page.locator("#map").bounding_box()
    xs, ys = [at.real for at in layout.positions], [at.imag for at in layout.positions]
    margins = (1.4, 1.15) if len(layout.spacings) == 1 else [0.4 * layout.spacings[0]] * 2
    sides = zip((box["width"], box["height"]), (xs, ys), margins, strict=True)
    unit = min((side - 16) / (max(values) - min(values) + 2 * margin) for side, values, margin in sides)
    at = layout.positions[layout.network.node(address)] + beside - complex(max(xs) + min(xs), max(ys) + min(ys)) / 2
    return {"x": box["width"] / 2 + at.real * unit, "y": box["height"] / 2 - at.imag * unit}


def colour_at(page, canvas, at):
    """As #rrggbb, or None where nothing is painted."""
    read = """(canvas, {x, y}) => {
        const scale = canvas.width / canvas.clientWidth;
        return [...canvas.getContext("2d").getImageData(x * scale, y * scale, 1, 1).data];
    }"""
    *colour, opacity = page.locator(canvas).evaluate(read, at)
    return f"#{bytes(colour).hex()}" if opacity else None
