"""Figures as files fit for print, which owe nothing to the user's own matplotlib settings."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from launcher.views.pictures import palette

_STYLE: dict[str, Any] = {
    "font.family": "STIXGeneral",  # comes with matplotlib, and goes with Times
    "mathtext.fontset": "stix",
    "text.color": palette.INK,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "ejnet",  # with no date either, the same command gives the same bytes
}
_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}

LINE_COLOURS = *palette.SERIES, palette.INK


def house_style() -> contextlib.AbstractContextManager[None]:
    """Both make and save a figure inside it."""
    return matplotlib.style.context(["default", _STYLE])


def to_bytes(figure: Figure, kind: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=_NO_DATE[kind], **options)
    return buffer.getvalue()


def line_styles() -> Iterator[dict[str, Any]]:
    """Hollow markers that differ as the colours do, for print in grey and for lines that coincide."""
    for colour, marker in zip(itertools.cycle(LINE_COLOURS), itertools.cycle("os^xDv+P")):
        yield {"color": colour, "marker": marker, "markerfacecolor": "none", "linewidth": 1.3}
