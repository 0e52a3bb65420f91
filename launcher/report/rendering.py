"""What every page is made from: templates, assets, and the data of the map."""

import functools
from pathlib import Path

import jinja2

from ejnode.maths.network import Network
from launcher.drawing import palette
from launcher.drawing.geometry import Layout
from launcher.drawing.plurals import counted
from launcher.report.wording import amount, count, expected, percent, pretty

ASSETS = Path(__file__).with_name("assets")
MAP_SCRIPTS = "elements.js", "network.js", "marks.js", "camera.js", "map.js", "steering.js"


def join_assets(*names: str | Path) -> str:
    """Each is one of ours by its name, or another package's by its whole path."""
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)


def render(template: str | Path, **values: object) -> bytes:
    page = _environment().get_template(str(template)).render(values, assets=join_assets)
    return page.encode(errors="backslashreplace")


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(join_assets),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    spellings = amount, count, counted, expected, percent, pretty
    environment.filters |= {spell.__name__: spell for spell in spellings}
    return environment


def describe_map(network: Network) -> dict[str, object]:
    layout = Layout(network)
    nodes, links = range(network.size), range(network.degree)
    return {
        "ramp": palette.LOAD,
        "degree": network.degree,
        "names": network.addresses,
        "x": [round(position.real, 2) for position in layout.positions],
        "y": [round(position.imag, 2) for position in layout.positions],
        "neighbours": [other for node in nodes for other in network.neighbours(node)],
        "wraps": [node * len(links) + link for node in nodes for link in links if layout.wraps(node, link)],
        "levels": [
            {"spacing": spacing, "radius": radius, "members": layout.centres(dimension).step}
            for dimension, (spacing, radius) in enumerate(zip(layout.spacings, layout.radii, strict=True))
        ],
    }
