"""Simulated and replayed phones in a running trial."""
