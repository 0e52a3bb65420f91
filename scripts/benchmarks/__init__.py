"""The benchmarks. They use ejnet as its users do."""
