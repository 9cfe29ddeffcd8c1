"""Map requests: the lease that each buys, and the cells and hints that it gets."""
