"""Whole-network analysis of the trees."""
