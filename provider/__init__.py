"""The daemon: takes readings, closes slots, grants quotas and meters the map."""
