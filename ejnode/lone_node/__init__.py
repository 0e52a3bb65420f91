"""One node as an ordinary process, with no launcher."""
