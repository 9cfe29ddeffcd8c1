"""The process of `hubbub serve`: its loop, its transactions and its metrics."""
