"""Addresses and captions, set as in a paper."""

from collections.abc import Sequence

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path


def formula(address: str) -> str:
    """An address or a generator as mathtext. Braces keep the signs tight, so that it fits in a node."""
    tex = address.replace("rho", r"\rho").replace("+", "{+}").replace("-", "{-}").replace(",", r",\,")
    return f"$({tex})$" if "," in tex else f"${tex}$"


def measure(text: str, size: float) -> float:
    """The text's width, in points."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), ismath="$" in text)[0]


def wrap(phrases: Sequence[str], size: float, room: float) -> list[str]:
    """Lines of at most `room` points, broken only between phrases."""
    lines = list(phrases[:1])
    for phrase in phrases[1:]:
        if measure(f"{lines[-1]} {phrase}", size) <= room:
            lines[-1] += f" {phrase}"
        else:
            lines.append(phrase)
    return lines
