"""How far each microphone is off, and how far each device is trusted."""
