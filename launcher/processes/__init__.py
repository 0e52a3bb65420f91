"""Our own processes: forking them, the signals that stop them, and the limits of the machine."""
