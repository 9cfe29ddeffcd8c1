"""What is learned from closed slots, in a process of its own so that it delays nothing."""
