"""Checking and storing the readings that devices send."""
