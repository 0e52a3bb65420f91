"""Imports matplotlib whatever MPLBACKEND says. Our pictures need no backend, and a bad one stops the import."""

import contextlib
import os
import sys


def load_matplotlib() -> None:
    """Call it before importing a module that draws."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    if backend is None:
        return
    try:
        import matplotlib

        with contextlib.suppress(ValueError):  # for the user's own figures
            matplotlib.rcParams["backend"] = backend
    finally:
        os.environ["MPLBACKEND"] = backend
