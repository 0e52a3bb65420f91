"""The virtual driver: one event queue for all the nodes, and a clock that jumps from each to the next."""
