"""Fixed devices over time. `hours` sums their readings, and `figures` works from those sums."""
