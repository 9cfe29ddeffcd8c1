"""The trial's database. Each module reads and writes one part, inside the caller's transaction."""
