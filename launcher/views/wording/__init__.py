"""Figures and outcomes as text, for terminals and pages alike."""
