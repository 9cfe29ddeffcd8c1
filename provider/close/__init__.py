"""The end of a slot: drafting the next one's quotas, storing them, and auditing them later."""
