"""The command that draws pictures, with no cluster."""

from pathlib import Path
from typing import Annotated

import typer

from ejnode.maths.trees import make_trees
from launcher.cli.options import Alpha, Family, Json
from launcher.cli.output import say, say_json, warn_of_caveat
from launcher.views.pictures import draw as picture
from launcher.views.pictures.subject import VIEWS


def draw(
    alpha: Alpha,
    source: Annotated[str | None, typer.Argument(metavar="SRC", help="Where the paths start.")] = None,
    destination: Annotated[str | None, typer.Argument(metavar="DST", help="Where they end.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An .svg, .png or .pdf file; VIEW.svg if left out.")
    ] = None,
    show: Annotated[
        str | None,
        typer.Option(metavar="VIEW", help=f"One of {', '.join(VIEWS)}; else what the other arguments imply."),
    ] = None,
    family: Family = "ist",
    tree: Annotated[int | None, typer.Option(metavar="N", help="Only this tree, or its path.")] = None,
    root: Annotated[str | None, typer.Option(metavar="NODE", help="The trees' root; 0 if left out.")] = None,
    kill: Annotated[list[str] | None, typer.Option(metavar="NODE", help="A dead node. Repeatable.")] = None,
    cut: Annotated[list[str] | None, typer.Option(metavar="A:B", help="A cut link. Repeatable.")] = None,
    labels: Annotated[bool, typer.Option(help="Write the addresses, where they can be read.")] = True,
    title: Annotated[bool, typer.Option(help="Write a title above the picture.")] = True,
    width: Annotated[float, typer.Option(metavar="INCHES", help="The picture's width.")] = picture.WIDTH,
    dpi: Annotated[int, typer.Option(metavar="N", help="Pixels an inch, for PNG.")] = picture.DPI,
    as_json: Json = False,
) -> None:
    """Draw the network, its sectors, its trees, or the paths between two nodes.

    Example:
        ejnet draw 3+4rho --out network.pdf
        ejnet draw 4+5rho --show trees --out trees.png
        ejnet draw 4+5rho 0 2-3rho --kill 1 --kill -rho --cut 0:rho --out paths.svg
    """
    path = picture.draw(
        alpha,
        source,
        destination,
        out=out,
        show=show,
        trees=family,
        tree=tree,
        root=root,
        kill=kill or (),
        cut=cut or (),
        labels=labels,
        title=title,
        width=width,
        dpi=dpi,
    )
    warn_of_caveat(make_trees(alpha, family))
    if as_json:
        say_json({"file": str(path)})
    else:
        say(f"Wrote {path}")
