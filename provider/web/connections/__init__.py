"""Below the routes: the port, its certificate and limits, and the relay to the broker."""
