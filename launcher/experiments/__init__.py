"""Scenarios, runs, results and studies: from a file to a plan, to records, to a folder. It knows of no page."""
