"""The Raspberry Pi agent: a microphone and a position in, readings out."""
