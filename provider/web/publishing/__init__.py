"""The static site that `hubbub publish` writes. It shows only what may be published."""
