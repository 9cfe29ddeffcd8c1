"""What is known of each device: its offset, its gains and its trust."""
