"""Readings, the visits that they are summed into, and what is known about stretches of them."""
