"""The trial's rules. They do no I/O: they take values and the time, and return values."""
