"""A trial's settings: what they are (`sections`) and how `hubbub.toml` is read and written."""
