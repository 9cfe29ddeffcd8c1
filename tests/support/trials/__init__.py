"""Trials that are set up for a test."""
