"""Imported recordings, kept so that each import can be taken back."""
