"""Where the node is: from gpsd, a serial receiver, a log, or fixed coordinates."""
