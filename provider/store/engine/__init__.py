"""SQLite and PostgreSQL: opening, locking, copying and cleaning a store, whatever it holds."""
