"""What carries a node's bytes and keeps its time, and the programs that run on it."""
