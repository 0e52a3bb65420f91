"""Experiments from Python: `run`, `study`, `shrink`, and the results that they give."""
