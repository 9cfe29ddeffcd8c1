"""Invented readings, sounds, streets and files."""
