"""The protocol, free of I/O and clocks: bytes and the time go in; bytes and events come out."""
