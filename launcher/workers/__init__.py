"""Workers: each runs some of a cluster's nodes, in the launcher's process or in one of its own."""
