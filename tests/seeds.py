"""The seeds of the property tests and fuzzers. EJNET_FUZZ=50 in the environment tries fifty times as many."""

import os


def seeds(count):
    return range(count * int(os.environ.get("EJNET_FUZZ", "1")))
