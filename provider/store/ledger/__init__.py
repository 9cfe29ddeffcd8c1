"""Slots, quotas and leases, and where the trial's clock stands."""
