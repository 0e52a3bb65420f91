"""Colours that colour-blind readers can tell apart. No picture relies on colour alone."""

SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#4b1fa8", "#a3180f")
"""Four of Okabe and Ito's colours, and two dark ones: their others are a second blue and a second orange."""

TREES = (*SERIES, "#22c3e6", "#6bbf1a", "#e8149c", "#6b5a1e", "#9a7bff", "#1f4a4f")
"""One for each tree of two dimensions. The second six are also dashed, for readers who see fewer colours."""

LIVE_TREES = (*SERIES[:5], "#5aa700", "#22c3e6", "#b04fd1", *TREES[8:])
"""Those of the live map, where red means that something has failed."""

LOAD = ("#c9e4ea", "#7cc3cf", "#3f97bd", "#2f62a8", "#2b2f7f", "#1c0f3f")
"""From a light load to the heaviest. It only ever darkens, so it also reads in grey."""

INK = "#1b1f24"
MUTED = "#66707a"
FAINT = "#ccd2d8"
WASH = "#f3f5f7"
PAPER = "#ffffff"
ALARM = "#c94a00"


def series(index: int) -> str:
    return SERIES[index % len(SERIES)]


def tint(colour: str, strength: float) -> str:
    """The colour mixed with white. Journals often refuse transparency."""
    return "#" + "".join(f"{round(255 - (255 - part) * strength):02x}" for part in bytes.fromhex(colour[1:]))
