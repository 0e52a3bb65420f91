"""Fault experiments: scenario files in, result folders out."""
