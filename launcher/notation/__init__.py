"""Quantities and link shapes as people write them."""
