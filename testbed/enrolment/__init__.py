"""The people whom a command enrols, and the cards and posters that they join from."""
