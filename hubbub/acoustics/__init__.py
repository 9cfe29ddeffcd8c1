"""Sound levels, and the sums by which they are combined."""
