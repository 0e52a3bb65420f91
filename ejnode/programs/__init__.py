"""Users' code on a node: loading it, its interface, its store, and its mistakes."""
