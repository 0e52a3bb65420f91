"""The Trio driver: sockets, handshakes, redialling and link shaping around the protocol core."""
