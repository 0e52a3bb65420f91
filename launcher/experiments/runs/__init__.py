"""Plays a plan, live or in virtual time, and records what happened."""
