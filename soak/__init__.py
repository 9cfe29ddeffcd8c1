"""The seeded fault soak: `python -m soak --help`, and docs/faults.md."""
