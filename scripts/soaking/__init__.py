"""The soak test: mixed traffic under changing faults, held to each mode's promise."""
