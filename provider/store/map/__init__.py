"""The map's published layer, and the streets."""
