"""Notes and warnings for a person, on standard error, where a terminal and a notebook both show them."""

import os
import sys


def printable(text: str, keep: str = "\n\t") -> str:
    """Text with its control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def note(text: str) -> None:
    """From any thread. It is one write, so that the lines of several processes do not mix."""
    try:
        print(f"{printable(text)}\n", end="", file=sys.stderr, flush=True)
    except OSError:  # the terminal has gone, which is no reason to lose a result
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def warn(text: str) -> None:
    note(f"warning: {text}")
