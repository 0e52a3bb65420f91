"""Experiments from Python: `run`, `study`, and the results that they give."""
