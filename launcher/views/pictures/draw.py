"""`draw`: from a request to a file."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path, PosixPath

from ejnode.errors import InputError, quoted
from ejnode.maths.trees import make_trees
from launcher.atomic_write import save
from launcher.views.pictures.matplotlib_import import load_matplotlib
from launcher.views.pictures.subject import make_subject

FORMATS = ("svg", "png", "pdf")
WIDTH = 6.5
DPI = 300
_MOST_PIXELS_ACROSS = 8000


def draw(
    alpha: str,
    source: str | None = None,
    destination: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    show: str | None = None,
    trees: str = "ist",
    tree: int | None = None,
    root: str | None = None,
    kill: Iterable[str] = (),
    cut: Iterable[Sequence[str]] = (),
    labels: bool = True,
    title: bool = True,
    width: float = WIDTH,
    dpi: int = DPI,
) -> Path:
    """Draws the network, its sectors, its trees or the paths between two nodes, and returns the file's path.

    The arguments are those of `ejnet draw`. A link in `cut` is a pair of addresses, or "A:B".
    """
    subject = make_subject(make_trees(alpha, trees), show, (source, destination), tree, root, kill, cut)
    path = Path(f"{subject.view}.svg" if out is None else out)
    kind = _format(path)
    _check_scale(kind, width, dpi)
    # Only now, so that a refusal does not wait for matplotlib.
    load_matplotlib()
    from launcher.views.pictures.figure_layout import render

    save(path, render(subject, kind, width=width, dpi=dpi, labels=labels, title=title))
    return _Picture(path)


class _Picture(PosixPath):
    """A path that a notebook shows as its picture."""

    def _repr_svg_(self) -> str | None:
        return self.read_text(encoding="utf-8") if self.suffix.lower() == ".svg" and self.is_file() else None

    def _repr_png_(self) -> bytes | None:
        return self.read_bytes() if self.suffix.lower() == ".png" and self.is_file() else None


def _format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"cannot tell the format of {quoted(str(path))}: end the name in .svg, .png or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}: make it first, or write the picture elsewhere")
    return kind


def _check_scale(kind: str, width: float, dpi: int) -> None:
    if not 2.5 <= width <= 20:
        raise InputError(f"the width is in inches, from 2.5 to 20, not {width:g}")
    if not 50 <= dpi <= 1200:
        raise InputError(f"dpi goes from 50 to 1200, not {dpi}")
    if kind == "png" and width * dpi > _MOST_PIXELS_ACROSS:
        raise InputError(
            f"the picture would be {width * dpi:,.0f} pixels wide, and the limit is {_MOST_PIXELS_ACROSS:,}: "
            "lower --dpi or --width, or write SVG or PDF"
        )
