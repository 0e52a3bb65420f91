"""Carries the TCP connections of other software across the network, from one node to another."""
