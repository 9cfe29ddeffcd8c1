"""A running provider and its devices: speed, memory and delays under load."""
