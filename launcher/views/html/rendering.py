"""What every page is made from: templates, assets, and the data of the map.

A page's scripts are plain files, joined in a fixed order into one module, so there is no build step.
"""

import functools
from pathlib import Path

import jinja2

from ejnode.maths.network import Network
from launcher.views.pictures import palette
from launcher.views.pictures.geometry import Layout
from launcher.views.wording.expectations import expected
from launcher.views.wording.figures import amount, count, counted, percent, pretty

_ASSETS = {path.name: path for path in Path(__file__).parents[1].glob("*/assets/*")}
"""Those of every page, by name."""
MAP_SCRIPTS = "elements.js", "network.js", "marks.js", "camera.js", "map.js", "map_input.js"


def join_assets(*names: str) -> str:
    return "\n".join(_ASSETS[name].read_text(encoding="utf-8") for name in names)


def render(template: str, **values: object) -> bytes:
    page = _environment().get_template(template).render(values, assets=join_assets)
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
