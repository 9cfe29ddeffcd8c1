"""The seeded fault soak: `python -m soak --help`, and CONTRIBUTING.md."""
