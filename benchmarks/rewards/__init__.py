"""What honest people and cheats earn, and what the schemes add."""
