"""The live map: a running cluster as a page, served to this machine alone."""
