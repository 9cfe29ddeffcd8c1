"""The operating system: child processes, host names and private files."""
