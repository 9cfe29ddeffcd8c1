"""Simulated people in a synthetic city, and replays of recorded tracks."""
