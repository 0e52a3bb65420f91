"""Trio's tasks: running them together, and finding out where they wait."""
