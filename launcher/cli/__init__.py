"""The `ejnet` command: a thin layer that reads arguments and prints results."""
