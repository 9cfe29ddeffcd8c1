"""From visits to map time: contribution and cost, the schemes, offers, and leases."""
