"""Remote calls over TCP: from commands to the launcher, and from the launcher to its workers."""
