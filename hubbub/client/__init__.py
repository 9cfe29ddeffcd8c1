"""A device's side of the protocol, for the node and the simulator."""
