"""The live map: a running cluster as a page."""
