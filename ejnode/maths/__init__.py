"""Addresses, networks and trees. Everything here is a pure function of alpha."""
