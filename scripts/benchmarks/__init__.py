"""Benchmarks and the soak test. They use ejnet as its users do."""
