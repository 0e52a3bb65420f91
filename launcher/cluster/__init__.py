"""A live network: where its nodes run, which faults are in force, and the Python interface to it."""
