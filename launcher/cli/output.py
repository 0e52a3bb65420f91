"""What commands print. Results go to standard output; progress and warnings to standard error."""

import base64
import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

from ejnode.console import note, printable, warn
from ejnode.maths.trees import Trees

EXIT_CODES = {"passed": 0, "failed": 1, "error": 3, "interrupted": 130}
"""By the status of a run or a study."""


def say(text: str) -> None:
    print(printable(text), flush=True)


def say_json(result: object) -> None:
    print(json.dumps(result), flush=True)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns that are never wrapped or cut, so that no digit of a figure goes missing."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


def complain(text: str) -> None:
    note(f"ejnet: {text}")


def warn_of_caveat(trees: Trees) -> None:
    if trees.caveat:
        warn(trees.caveat)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float], None]]:
    """Yields `update(done, total)`. The bar shows from the first update, and only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(escape(printable(label)))

    def update(done: float, total: float) -> None:
        if not bar.disable:
            bar.update(task, completed=done, total=total)
            bar.start()

    def make_way() -> None:
        if bar.live.is_started:
            bar.stop()
        bar.disable = True

    if "ejnode.programs" in sys.modules:  # otherwise no code of the user's can run here
        from ejnode.programs.debugging import when_a_debugger_starts

        when_a_debugger_starts(make_way)

    try:
        yield update
    finally:
        make_way()


def say_log(node: str | None, text: str, at: float | None = None) -> None:
    say(f"{'' if at is None else f'{at:9.3f} '}[{node or 'launcher'}] {text.rstrip()}")


def payload_fields(payload: bytes) -> dict[str, object]:
    """A payload for JSON: as text where it is UTF-8, and always as base64."""
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        text = None
    return {"size": len(payload), "payload": text, "base64": base64.b64encode(payload).decode()}
