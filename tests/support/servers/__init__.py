"""Real brokers, databases and providers, and stand-ins for others, all on loopback."""
