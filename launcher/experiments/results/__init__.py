"""The result folder: judges a run's records, and alone knows how each file is written and read."""
