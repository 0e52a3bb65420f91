"""Cuts a run that fails down to its cause."""
