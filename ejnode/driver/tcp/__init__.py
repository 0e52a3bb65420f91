"""The live driver: a Trio task for each node, and a TCP connection for each link."""
