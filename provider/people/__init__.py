"""Enrolling, revoking and erasing people."""
