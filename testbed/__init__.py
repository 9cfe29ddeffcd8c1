"""The `hubbub` command, which wires the other packages together."""
