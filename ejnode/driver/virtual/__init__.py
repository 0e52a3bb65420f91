"""The virtual driver: one agenda of events for all the nodes, and a clock that jumps from each to the next."""
